//! Collects the timing of each batch and input, for the summary, the profile and the trace.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use rayorch_core::{Call, CallId, Finished, Reservation};
use rayorch_data::out::STATE_DIR;
use rayorch_values::Value;
use serde_json::json;

use super::options::RunOptions;
use crate::error::Result;
use crate::machine;
use crate::pipeline::{Pipeline, Stage};
use crate::profile::{
    Bottleneck, ChildCounts, Conditions, History, Placement, Saver, Summary, Timeline, Trace,
};

/// One attempt at one batch.
pub(super) struct BatchRecord<'a> {
    pub call: CallId,
    /// Absent on this machine.
    pub worker: Option<&'a str>,
    pub grains: usize,
    /// Since the start of the run.
    pub ended: Duration,
    pub total: Duration,
    pub waiting: Duration,
    pub failed: bool,
}

/// Dropping it saves the profile and closes the trace.
pub(super) struct Recorder {
    /// For each Call, its time in batches and the waiting in that.
    times: Vec<(Duration, Duration)>,
    /// Shared with the summaries, and copied when it changes while one is kept.
    history: Arc<History>,
    conditions: Conditions,
    in_cluster: bool,
    started: Instant,
    first_batch_began: Duration,
    has_finished_inputs: bool,
    saver: Saver,
    trace: Option<Trace>,
}

impl Recorder {
    pub fn new(pipeline: &Pipeline, options: &RunOptions) -> Result<Self> {
        let calls = || pipeline.plan.calls().map(|(_, call)| call);
        let in_cluster = options.listen.is_some();
        let cores = options.cores.map_or_else(machine::cores, usize::from);
        let trace = |path| Trace::create(path, calls().map(|call| call.name.clone()).collect());
        Ok(Self {
            times: vec![Default::default(); calls().len()],
            history: Arc::new(History {
                started_unix: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(),
                flow: pipeline.graph(),
                timeline: Timeline::new(calls().len()),
                children: vec![ChildCounts::default(); pipeline.plan.domains().len()],
            }),
            conditions: Conditions {
                span_seconds: 0.0,
                cores: if in_cluster { 1 } else { cores },
                spare_cores: !in_cluster && options.cores.is_some() && cores < machine::cores(),
                max_active: options.max_active.map(usize::from),
                placements: calls().zip(&pipeline.stages).map(placement).collect(),
            },
            in_cluster,
            started: Instant::now(),
            first_batch_began: Duration::MAX,
            has_finished_inputs: false,
            saver: Saver::new(&options.out.join(STATE_DIR)),
            trace: options.trace.as_deref().map(trace).transpose()?,
        })
    }

    pub fn batch(&mut self, batch: &BatchRecord<'_>) {
        let (call, worker) = (batch.call.index(), batch.worker.unwrap_or("this machine"));
        // A worker's clock is its own, so its figures may not fit this one.
        let total = batch.total.min(batch.ended);
        let (began, waiting) = (batch.ended - total, batch.waiting.min(total));
        self.times[call].0 += total;
        self.times[call].1 += waiting;
        self.first_batch_began = self.first_batch_began.min(began);
        self.conditions.span_seconds = (batch.ended - self.first_batch_began).as_secs_f64();

        let seconds = began.as_secs_f64()..batch.ended.as_secs_f64();
        let grains = if batch.failed { 0 } else { batch.grains };
        let timeline = &mut Arc::make_mut(&mut self.history).timeline;
        timeline.batch(call, worker, seconds, waiting.as_secs_f64(), grains);
        if let Some(trace) = &mut self.trace {
            let details = json!({
                "grains": batch.grains,
                "waiting_micros": waiting.as_micros() as u64,
                "failed": batch.failed,
            });
            trace.batch(call, worker, began..batch.ended, details);
        }
    }

    pub fn finished(&mut self, input: &Finished<Value>) {
        self.has_finished_inputs = true;
        let history = Arc::make_mut(&mut self.history);
        history.timeline.input(self.started.elapsed().as_secs_f64());
        for (domain, count) in &input.child_counts {
            history.children[domain.index()].add(*count);
        }
    }

    /// Completes a summary that has its counts. Called about ten times a second, and at the end.
    pub fn describe(&mut self, summary: &mut Summary) {
        // The run began a little before its recorder did.
        let elapsed = Duration::from_secs_f64(summary.seconds);
        self.started = Instant::now().checked_sub(elapsed).unwrap_or(self.started);
        for (call, (busy, waiting)) in summary.calls.iter_mut().zip(&self.times) {
            (call.busy_seconds, call.waiting_seconds) = (busy.as_secs_f64(), waiting.as_secs_f64());
        }
        if self.in_cluster {
            self.count_cluster_cores(summary);
            self.infer_cluster_devices(summary);
        }
        summary.bottleneck = Bottleneck::find(summary, &self.conditions);
        let queued = Vec::from_iter(summary.calls.iter().map(|call| call.counts.queued as u64));
        let timeline = &mut Arc::make_mut(&mut self.history).timeline;
        timeline.sample(summary.seconds, summary.memory.used_bytes, resident_bytes(), &queued);
        summary.history = self.history.clone();

        if let Some(trace) = &mut self.trace {
            trace.sample(summary);
        }
        // A run that finds nothing left to do keeps the profile of the one that did the work.
        if self.has_finished_inputs || summary.calls.iter().any(|call| call.counts.batches > 0) {
            self.saver.offer(summary);
        }
    }

    /// A Call with no cap of its own can run one batch on each of the workers' cores.
    fn count_cluster_cores(&mut self, summary: &Summary) {
        let calls = summary.calls.iter().zip(&self.conditions.placements);
        let uncapped = calls.filter(|(_, placement)| placement.replicas.is_none());
        let workers = summary.workers.as_ref().map_or(0, |workers| workers.len());
        let cores = uncapped.map(|(call, _)| call.replicas).max().unwrap_or(workers);
        self.conditions.cores = self.conditions.cores.max(cores);
    }

    /// This machine's GPUs say nothing of the workers'. A model on a CPU makes only a replica's
    /// first batch wait, so a Call that goes on waiting has its models on a GPU.
    fn infer_cluster_devices(&mut self, summary: &Summary) {
        const BATCHES_FOR_EACH_REPLICA: u64 = 8;
        for (call, placement) in summary.calls.iter().zip(&mut self.conditions.placements) {
            placement.on_device = placement.has_models
                && call.counts.batches / BATCHES_FOR_EACH_REPLICA >= call.replicas as u64
                && call.waiting_seconds > call.busy_seconds / 2.0;
        }
    }
}

fn placement((call, stage): (&Call, &Stage)) -> Placement {
    Placement {
        table: call.stage.clone(),
        has_models: !stage.table.models.is_empty(),
        on_device: stage.device_count() > 0,
        parent_bound: call.options.reservation == Reservation::ParentBound,
        replicas: stage.table.replicas.map(usize::from),
    }
}

/// None where there is no `/proc`.
fn resident_bytes() -> Option<u64> {
    let sizes = std::fs::read_to_string("/proc/self/statm").ok()?;
    let pages: u64 = sizes.split(' ').nth(1)?.parse().ok()?;
    Some(pages * rustix::param::page_size() as u64)
}
