//! The loop that drives the scheduler. It feeds in new inputs and the executor's events, submits
//! the batches that the scheduler chooses, and passes finished inputs to the committer.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Select, Sender, TryRecvError};
use parking_lot::Mutex;
use rayorch_core::{CallId, Finished, InputId, Pressure, Report, Scheduler, Status, Ticket};
use rayorch_sandbox::{GrainResult, StageError};
use rayorch_values::{BlobStore, Charge, Value};

use super::cbor::Cbor;
use super::health::Health;
use super::messages::{Arrival, Entry, Pending};
use super::options::RunOptions;
use super::recorder::{BatchRecord, Recorder};
use super::tally::Tally;
use crate::error::{Error, Result};
use crate::executor::{self, Event, Executor, Job, JobId};
use crate::ledger::Checkpoint;
use crate::pipeline::Pipeline;
use crate::profile::{CallSummary, MemorySummary, Summary};

const PROGRESS_EVERY: Duration = Duration::from_millis(100);
/// A parent's first children are tried a few at a time, so a full batch takes several parents each.
const INPUTS_FOR_EACH_PLACE: usize = 4;
const FEWEST_ACTIVE_INPUTS: usize = 256;

pub(super) struct Driver<'a> {
    pipeline: &'a Pipeline,
    options: &'a RunOptions,
    executor: Box<dyn Executor + 'a>,
    blobs: &'a BlobStore,
    tally: &'a Mutex<Tally>,
    started: Instant,

    scheduler: Scheduler<Cbor>,
    lineage_memory: Charge,
    health: Health,
    arrived: VecDeque<Arrival>,
    source_open: bool,
    active: HashMap<InputId, Arc<Pending>>,
    jobs: HashMap<JobId, (CallId, Vec<Ticket>)>,
    /// Numbers both inputs and jobs.
    serial: u64,
    /// For the committer, at the end of this round.
    entries: Vec<Entry>,
    recorder: Recorder,
}

impl<'a> Driver<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        options: &'a RunOptions,
        executor: Box<dyn Executor + 'a>,
        recorder: Recorder,
        blobs: &'a BlobStore,
        tally: &'a Mutex<Tally>,
        started: Instant,
    ) -> Self {
        let values = Cbor(blobs.budget().clone());
        Self {
            pipeline,
            options,
            executor,
            blobs,
            tally,
            started,
            scheduler: Scheduler::new(pipeline.plan.clone(), values, options.policy),
            lineage_memory: blobs.budget().charge(0),
            health: Health::new(&pipeline.plan),
            arrived: VecDeque::new(),
            source_open: true,
            active: HashMap::new(),
            jobs: HashMap::new(),
            serial: 0,
            entries: Vec::new(),
            recorder,
        }
    }

    /// Ends when the inputs do, on an interrupt, or when the committer has stopped.
    pub fn run(
        &mut self,
        arrivals: &Receiver<Vec<Arrival>>,
        events: &Receiver<Event>,
        committer: &Sender<Vec<Entry>>,
        progress: &mut dyn FnMut(&Summary),
    ) -> Result<()> {
        let mut next_progress = Duration::ZERO;
        loop {
            let round = self.round(arrivals, events);
            let entries = std::mem::take(&mut self.entries);
            if !entries.is_empty() && committer.send(entries).is_err() {
                return Ok(());
            }
            let (now, wants_inputs) = round?;
            if !self.source_open && self.active.is_empty() {
                return Ok(());
            }
            if self.options.interrupt.is_triggered() || self.tally.lock().over {
                return Ok(());
            }
            if now >= next_progress {
                progress(&self.summary());
                next_progress = now + PROGRESS_EVERY;
            }

            let mut wake = Select::new();
            wake.recv(events);
            if wants_inputs {
                wake.recv(arrivals);
            }
            let until =
                self.scheduler.next_deadline(now).unwrap_or(next_progress).min(next_progress);
            let _ = wake.ready_deadline(self.started + until);
        }
    }

    /// Handles events, admits inputs and submits batches. Returns the time, and whether there is
    /// room for more inputs than the reader has sent.
    fn round(
        &mut self,
        arrivals: &Receiver<Vec<Arrival>>,
        events: &Receiver<Event>,
    ) -> Result<(Duration, bool)> {
        for event in events.try_iter() {
            self.handle(event)?;
        }
        let wants_inputs = self.admit(arrivals)?;
        let now = self.started.elapsed();
        // A waiting event may be a failure that cancels the next batch, so it is handled first.
        let offer = |call: CallId| self.executor.offer(call.index()).filter(|_| events.is_empty());
        while let Some(batch) = self.scheduler.next_batch(now, offer) {
            self.serial += 1;
            self.jobs.insert(self.serial, (batch.call, batch.tickets));
            self.executor.submit(Job {
                id: self.serial,
                call: batch.call.index(),
                grains: batch.grains,
                suspect: batch.suspect,
            });
        }
        Ok((now, wants_inputs))
    }

    fn handle(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Finished { job, result, timing, worker } => {
                let Some((call, tickets)) = self.jobs.remove(&job) else { return Ok(()) };
                self.recorder.batch(&BatchRecord {
                    call,
                    worker: worker.as_deref(),
                    grains: tickets.len(),
                    ended: self.started.elapsed(),
                    total: timing.total,
                    waiting: timing.waiting,
                    failed: result.is_err(),
                });
                self.conclude(call, &tickets, result)?;
            }
            Event::Returned(job) => {
                if let Some((call, tickets)) = self.jobs.remove(&job) {
                    self.scheduler.give_back(call, &tickets);
                }
            }
            Event::Lost { jobs, blobs } => {
                for (call, tickets) in jobs.iter().filter_map(|job| self.jobs.remove(job)) {
                    self.scheduler.lose(call, &tickets)?;
                }
                self.scheduler
                    .rewind(|value| value.blobs().iter().any(|blob| blobs.contains(&blob.id())))?;
            }
            Event::Gathered(input) => self.scheduler.reconsider(input),
            Event::Room => return Ok(()),
            Event::Fatal(cause) => return Err(Error::Run(cause)),
        }
        self.collect_finished()
    }

    fn conclude(
        &mut self,
        call: CallId,
        tickets: &[Ticket],
        result: Result<Vec<GrainResult>, StageError>,
    ) -> Result<()> {
        let name = &self.pipeline.plan[call].name;
        match result {
            Ok(outcomes) => self.commit(call, tickets, outcomes)?,
            Err(StageError::Attempt(cause)) => {
                tracing::debug!(
                    "{name}: an attempt at a batch of {} failed: {cause}",
                    tickets.len()
                );
                self.scheduler.fail_attempt(call, tickets, &cause, self.started.elapsed())?;
            }
            Err(StageError::Fatal(cause)) => {
                return Err(Error::Run(format!("`{name}` cannot run: {cause}")));
            }
            Err(StageError::Interrupted) => self.scheduler.give_back(call, tickets),
        }
        Ok(())
    }

    fn commit(
        &mut self,
        call: CallId,
        tickets: &[Ticket],
        outcomes: Vec<GrainResult>,
    ) -> Result<()> {
        if self.pipeline.stages[call.index()].table.checkpoint {
            for (ticket, outcome) in tickets.iter().zip(&outcomes) {
                if let GrainResult::Values(outputs) = outcome
                    && let Some((input, ordinals)) = self.scheduler.locate(call, *ticket)
                    && let Some(pending) = self.active.get(&input)
                {
                    let checkpoint = Checkpoint {
                        call: self.pipeline.plan[call].name.clone(),
                        ordinals,
                        outputs: outputs.to_vec(),
                    };
                    self.entries.push(Entry::Checkpoint(pending.clone(), checkpoint));
                }
            }
        }
        let report = |outcome| match outcome {
            GrainResult::Values(values) => Report::Values(values),
            GrainResult::RecordFailure(cause) => Report::RecordFailure(cause),
            GrainResult::GroupFailure(cause) => Report::GroupFailure(cause),
        };
        Ok(self.scheduler.commit(call, tickets, outcomes.into_iter().map(report).collect())?)
    }

    fn collect_finished(&mut self) -> Result<()> {
        while let Some(finished) =
            self.scheduler.poll_finished_if(|input, results| self.executor.gather(input, results))
        {
            self.deliver(finished)?;
        }
        self.lineage_memory.resize(self.scheduler.size_bytes() as u64);
        Ok(())
    }

    fn deliver(&mut self, finished: Finished<Value>) -> Result<()> {
        let Some(pending) = self.active.remove(&finished.input) else {
            return Ok(());
        };
        // An input that failed before is expected to fail again.
        let failed_before =
            pending.earlier.as_ref().is_some_and(|known| known.status == Status::Failed);
        let health = match finished.failures.is_empty() || failed_before {
            true => Ok(()),
            false => self
                .health
                .observe(&self.pipeline.plan, &finished, |call| self.scheduler.counts(call).done),
        };
        self.recorder.finished(&finished);
        self.entries.push(Entry::Finished(pending, finished));
        health
    }

    /// Admits inputs while there is room. Returns true if it ran out of inputs first.
    fn admit(&mut self, arrivals: &Receiver<Vec<Arrival>>) -> Result<bool> {
        let most = self.most_active();
        while self.source_open
            && (self.active.is_empty()
                || (self.active.len() < most
                    && executor::pressure(self.blobs.budget()) == Pressure::Low))
        {
            match self.arrived.pop_front() {
                Some(Arrival::Entry(entry)) => self.entries.push(entry),
                Some(Arrival::Input(pending, values, recalled)) => {
                    self.serial += 1;
                    self.active.insert(InputId(self.serial), pending);
                    self.scheduler.admit(InputId(self.serial), values, recalled)?;
                    self.collect_finished()?;
                }
                // Inputs that need no stage would otherwise pile up here without end.
                None if self.entries.len() >= FEWEST_ACTIVE_INPUTS => return Ok(true),
                None => match arrivals.try_recv() {
                    Ok(chunk) => self.arrived.extend(chunk),
                    Err(TryRecvError::Empty) => return Ok(true),
                    Err(TryRecvError::Disconnected) => {
                        self.source_open = false;
                        self.scheduler.close_inputs();
                        self.executor.close_inputs();
                    }
                },
            }
        }
        Ok(false)
    }

    fn most_active(&self) -> usize {
        let places = self.pipeline.plan.calls().map(|(id, call)| {
            call.options.batch.get().saturating_mul(self.executor.parallelism(id.index()))
        });
        let enough = places.max().unwrap_or(0).saturating_mul(INPUTS_FOR_EACH_PLACE);
        self.options.max_active.map_or(enough.max(FEWEST_ACTIVE_INPUTS), usize::from)
    }

    /// Lets the workers go, if the run is complete. Otherwise they wait for it to resume.
    pub fn dismiss_workers(&self) {
        if !self.source_open && self.active.is_empty() {
            self.executor.finish();
        }
    }

    pub fn summary(&mut self) -> Summary {
        let calls = self.pipeline.plan.calls().map(|(id, call)| CallSummary {
            name: call.name.clone(),
            counts: self.scheduler.counts(id).clone(),
            batch: call.options.batch.get(),
            replicas: self.executor.parallelism(id.index()),
            ..CallSummary::default()
        });
        let budget = self.blobs.budget();
        let memory = MemorySummary {
            budget_bytes: budget.limit(),
            used_bytes: budget.used(),
            peak_bytes: budget.peak(),
            spilled_bytes: self.blobs.spilled_bytes(),
        };
        let mut summary = Summary {
            calls: calls.collect(),
            memory,
            seconds: self.started.elapsed().as_secs_f64(),
            ..Summary::default()
        };
        let tally = self.tally.lock();
        tally.describe(&mut summary);
        let expected = tally.expected(self.pipeline.source.is_one_for_each_file());
        summary.expected =
            expected.map(|expected| expected.min(self.options.limit.unwrap_or(u64::MAX)));
        drop(tally);
        summary.workers = self.executor.workers();
        self.recorder.describe(&mut summary);
        summary
    }
}
