//! The worker's side of one link to a coordinator: it takes jobs, fetches the blobs and models that
//! they need, runs them on a local executor, and sends reports.

use std::collections::{HashMap, VecDeque};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use rayorch_cluster::protocol::{self, Capacity, Fault, NodeId, Report, ToCoordinator, ToWorker};
use rayorch_cluster::{Error as LinkError, Frame, Node, Outbox, Peer};
use rayorch_core::Pressure;
use rayorch_sandbox::{GrainResult, StageError};
use rayorch_values::{BlobStore, Budget, Value};
use tokio::sync::{OnceCell, mpsc};

use super::borrowed::{Borrowed, Loan};
use super::{SessionError, Worker, downloads};
use crate::cluster::decode;
use crate::error::Error;
use crate::executor::{self, Event, Executor, Job, JobId, LocalExecutor, Timing};
use crate::machine;
use crate::pipeline::Stage;

const TICK: Duration = Duration::from_millis(50);
/// How much of each blob is fetched ahead, for a Call that is known to read its blobs. The rest of
/// a larger one, such as a video, moves only where it is read.
const PREFETCH_BYTES: u64 = 16 << 20;
const PREFETCHES_IN_FLIGHT: usize = 16;

/// Why the session's loop woke up.
enum Wakeup {
    Message(Result<ToWorker, LinkError>),
    Executor(Event),
    /// The downloads for a job have finished, or failed.
    Prepared(Job, Result<(), Fault>),
    Tick,
}

/// One Call that this worker runs.
struct Lane {
    models: Vec<String>,
    reads_blobs: bool,
    queue: VecDeque<Job>,
}

/// The other nodes' blobs that a job names, and their counts of reads and misses at its start.
struct Loans {
    lane: usize,
    blobs: Vec<Loan>,
    before: (u64, u64),
}

type ModelDownloads = HashMap<String, OnceCell<()>>;

struct Session<'a> {
    worker: &'a Worker<'a>,
    node: NodeId,
    coordinator: Peer,
    outbox: Outbox,
    wakeups: mpsc::UnboundedSender<Wakeup>,
    store: BlobStore,
    borrowed: Borrowed,
    executor: LocalExecutor,
    /// For each Call of the plan, its place among `lanes`.
    lane_of: Vec<Option<usize>>,
    lanes: Vec<Lane>,
    jobs: HashMap<JobId, Loans>,
    models: Arc<(PathBuf, ModelDownloads)>,
    pressure: Pressure,
    draining: bool,
}

pub(super) async fn work(
    worker: &Worker<'_>,
    node: &Node,
    coordinator: &Peer,
) -> Result<(), SessionError> {
    let mut link = coordinator.join().await?;
    link.outbox
        .send(&ToCoordinator::Hello { name: worker.name.clone(), cores: worker.cores as u32 });
    let ToWorker::Setup(setup) = link.receive().await? else { return Ok(()) };
    let (outbox, (sender, mut wakeups)) = (link.outbox.clone(), mpsc::unbounded_channel());
    let messages = sender.clone();
    tokio::spawn(async move {
        let mut open = true;
        while open {
            let message = link.receive().await;
            open = message.is_ok() & messages.send(Wakeup::Message(message)).is_ok();
        }
    });

    let cache = downloads::folder()?;
    let model_folder =
        tempfile::tempdir_in(&cache).map_err(|error| Error::io("write in", &cache, error))?;
    let stages = match worker.stages(coordinator, &setup, model_folder.path()).await {
        Ok(stages) => stages,
        // The run may have finished while this worker was still getting ready.
        Err(_) if matches!(wakeups.try_recv(), Ok(Wakeup::Message(Ok(ToWorker::Goodbye)))) => {
            return Ok(());
        }
        Err(ended) => return Err(ended),
    };
    let budget =
        Budget::new(worker.options.memory_bytes.unwrap_or_else(machine::memory_budget_bytes));
    let store = BlobStore::new(budget, cache).with_node(setup.node);
    let runnable: Vec<Stage> = stages.iter().flatten().cloned().collect();
    let events = sender.clone();
    let notify = Arc::new(move |event| drop(events.send(Wakeup::Executor(event))));
    let executor = LocalExecutor::new(&runnable, worker.cores, store.clone(), notify);

    let mut lanes = 0..;
    let lane_of: Vec<_> =
        stages.iter().map(|stage| stage.as_ref().ok().and_then(|_| lanes.next())).collect();
    let capacity = stages.iter().zip(&lane_of).zip(&setup.calls).map(|((stage, lane), call)| {
        if let Err(reason) = stage {
            tracing::info!("this worker will not run `{}`: {reason}", call.name);
            return Err(protocol::Declined(reason.to_string()));
        }
        let executor::Capacity { replicas, devices } = executor.capacity(lane.unwrap_or_default());
        Ok(Capacity { replicas: replicas.try_into().unwrap_or(u32::MAX), devices: devices as u32 })
    });
    outbox.send(&ToCoordinator::Ready(capacity.collect()));
    tracing::info!("joined {} as {}", worker.options.join, worker.name);

    let models = runnable
        .iter()
        .flat_map(|stage| &stage.table.models)
        .map(|name| (name.clone(), OnceCell::new()));
    let lane = |stage: &Stage| Lane {
        models: stage.table.models.clone(),
        reads_blobs: false,
        queue: VecDeque::new(),
    };
    let mut session = Session {
        worker,
        node: setup.node,
        coordinator: coordinator.clone(),
        outbox,
        wakeups: sender,
        borrowed: Borrowed::new(node.clone(), coordinator.clone(), store.clone()),
        store,
        executor,
        lane_of,
        lanes: runnable.iter().map(lane).collect(),
        jobs: HashMap::new(),
        models: Arc::new((model_folder.path().to_owned(), models.collect())),
        pressure: Pressure::Low,
        draining: false,
    };
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        let wakeup = tokio::select! {
            Some(wakeup) = wakeups.recv() => wakeup,
            _ = ticks.tick() => Wakeup::Tick,
        };
        if !session.handle(wakeup)? {
            return Ok(());
        }
        session.start_jobs();
    }
}

impl Session<'_> {
    /// Returns false once the coordinator has told this worker that the run is over.
    fn handle(&mut self, wakeup: Wakeup) -> Result<bool, LinkError> {
        match wakeup {
            Wakeup::Message(message) => match message? {
                ToWorker::Job(job) => self.receive(job)?,
                ToWorker::Free(blobs) => self.worker.kept.free(blobs),
                ToWorker::Goodbye => return Ok(false),
                ToWorker::Setup(_) => {
                    return Err(LinkError::Protocol("it sent a second plan".to_owned()));
                }
            },
            Wakeup::Prepared(job, Ok(())) => self.lanes[job.call].queue.push_back(job),
            Wakeup::Prepared(job, Err(fault)) => self.report(job.id, Err(fault), Timing::default()),
            Wakeup::Executor(Event::Finished { job, result, timing, .. }) => {
                self.finish(job, result, timing)
            }
            Wakeup::Executor(_) => {}
            Wakeup::Tick => {
                self.borrowed.sweep();
                if self.worker.options.interrupt.is_triggered()
                    && !std::mem::replace(&mut self.draining, true)
                {
                    tracing::info!("draining");
                    self.outbox.send(&ToCoordinator::Draining);
                }
            }
        }
        Ok(true)
    }

    fn start_jobs(&mut self) {
        let pressure = executor::pressure(self.store.budget());
        if std::mem::replace(&mut self.pressure, pressure) != pressure {
            self.outbox.send(&ToCoordinator::Pressure(pressure == Pressure::High));
        }
        for lane in (0..self.lanes.len()).rev() {
            while !self.lanes[lane].queue.is_empty()
                && (self.draining || self.executor.offer(lane).is_some())
            {
                match self.lanes[lane].queue.pop_front() {
                    Some(job) if !self.draining => self.executor.submit(job),
                    Some(job) => self.report(job.id, Err(Fault::Returned), Timing::default()),
                    None => {}
                }
            }
        }
    }

    fn receive(&mut self, job: protocol::Job) -> Result<(), LinkError> {
        let lane = self.lane_of.get(job.call as usize).copied().flatten();
        let lane = lane.ok_or_else(|| {
            LinkError::Protocol("it sent a job that this worker has refused".to_owned())
        })?;
        let (own, foreign): (Vec<_>, Vec<_>) =
            job.blobs.into_iter().partition(|place| BlobStore::node_of(place.id) == self.node);
        let loans: Vec<_> = foreign.into_iter().map(|place| self.borrowed.borrow(place)).collect();
        let own = own.iter().filter_map(|place| self.worker.kept.get(place.id));
        let blobs: HashMap<_, _> = loans
            .iter()
            .map(|loan| loan.handle())
            .chain(own)
            .map(|blob| (blob.id(), blob))
            .collect();

        let value = |bytes: &Vec<u8>| decode(bytes, &self.store, |id| blobs.get(&id).cloned());
        let grain = |grain: &Vec<Option<Vec<u8>>>| {
            grain.iter().map(|input| input.as_ref().map(value).transpose()).collect()
        };
        let grains = match job.grains.iter().map(grain).collect() {
            Ok(grains) => grains,
            Err(error) => {
                let fault = Fault::Attempt(format!("a worker cannot read an input: {error}"));
                self.report(job.id, Err(fault), Timing::default());
                return Ok(());
            }
        };
        let prefetch = if self.lanes[lane].reads_blobs { loans.clone() } else { Vec::new() };
        self.jobs.insert(job.id, Loans { lane, before: usage(&loans), blobs: loans });
        self.prepare(Job { id: job.id, call: lane, grains, suspect: false }, prefetch);
        Ok(())
    }

    /// Queues `job` once its models and `prefetch` are here, so that no core waits for the network.
    fn prepare(&mut self, job: Job, prefetch: Vec<Loan>) {
        let mut missing = self.lanes[job.call].models.clone();
        missing.retain(|name| !self.models.1[name].initialized());
        if missing.is_empty() && prefetch.is_empty() {
            return self.lanes[job.call].queue.push_back(job);
        }
        let (coordinator, models, wakeups) =
            (self.coordinator.clone(), self.models.clone(), self.wakeups.clone());
        tokio::spawn(async move {
            stream::iter(prefetch).for_each_concurrent(PREFETCHES_IN_FLIGHT, fetch_ahead).await;
            let prepared = fetch_models(&coordinator, &missing, &models).await;
            drop(wakeups.send(Wakeup::Prepared(job, prepared)));
        });
    }

    fn finish(&mut self, job: JobId, result: Result<Vec<GrainResult>, StageError>, timing: Timing) {
        let mut missed = false;
        if let Some(Loans { lane, blobs, before }) =
            self.jobs.get(&job).filter(|loans| !loans.blobs.is_empty())
        {
            let (reads, misses) = usage(blobs);
            (self.lanes[*lane].reads_blobs, missed) = (reads > before.0, misses > before.1);
        }
        let given_up = self.jobs.get(&job).filter(|_| matches!(result, Err(StageError::Fatal(_))));
        let queued = given_up.map(|loans| std::mem::take(&mut self.lanes[loans.lane].queue));
        let result = result.map_err(|error| match error {
            StageError::Attempt(cause) if !missed => Fault::Attempt(cause),
            StageError::Fatal(cause) => Fault::Unable(cause),
            _ => Fault::Returned,
        });
        self.report(job, result, timing);
        // Each of these could wait as long as that one did, only to give up too.
        for job in queued.into_iter().flatten() {
            self.report(job.id, Err(Fault::Returned), Timing::default());
        }
    }

    fn report(
        &mut self,
        job: JobId,
        result: Result<Vec<GrainResult>, Fault>,
        Timing { total, waiting }: Timing,
    ) {
        let mut blobs = Vec::new();
        let given = self.jobs.remove(&job);
        let mut encode = |value: &Value| {
            let own =
                value.blobs().iter().filter(|blob| BlobStore::node_of(blob.id()) == self.node);
            blobs.extend(
                own.filter(|blob| self.worker.kept.keep(blob)).map(|blob| (blob.id(), blob.len())),
            );
            value.bytes().to_vec()
        };
        let mut outcome = |outcome| match outcome {
            GrainResult::Values(values) => {
                protocol::EncodedResult::Values(values.iter().map(&mut encode).collect())
            }
            GrainResult::RecordFailure(cause) => protocol::EncodedResult::RecordFailure(cause),
            GrainResult::GroupFailure(cause) => protocol::EncodedResult::GroupFailure(cause),
        };
        let result = result.map(|outcomes| outcomes.into_iter().map(&mut outcome).collect());
        drop(given);

        let fetched_bytes = self.borrowed.take_fetched_bytes();
        let report = |result, blobs| {
            ToCoordinator::Report(Report { job, result, blobs, total, waiting, fetched_bytes })
        };
        match Frame::new(&report(result, blobs.clone())) {
            Ok(frame) => self.outbox.send_frame(frame),
            Err(error) => {
                let cause =
                    format!("the results cannot be sent: {error}; return large values as blobs");
                self.worker.kept.free(blobs.into_iter().map(|(id, _)| id));
                self.outbox.send(&report(Err(Fault::Attempt(cause)), Vec::new()));
            }
        }
    }
}

fn usage(loans: &[Loan]) -> (u64, u64) {
    (loans.iter().map(|loan| loan.reads()).sum(), loans.iter().map(|loan| loan.misses()).sum())
}

/// An error is ignored here: the stage meets it again when it reads the blob.
async fn fetch_ahead(loan: Loan) {
    let _ = loan.fetch_start(PREFETCH_BYTES).await;
}

async fn fetch_models(
    coordinator: &Peer,
    names: &[String],
    (folder, downloads): &(PathBuf, ModelDownloads),
) -> Result<(), Fault> {
    for name in names {
        downloads[name]
            .get_or_try_init(|| downloads::model(coordinator, name, folder))
            .await
            .map_err(|ended| match ended {
                SessionError::Link(LinkError::Unreachable(_)) => Fault::Returned,
                error => Fault::Unable(error.to_string()),
            })?;
    }
    Ok(())
}
