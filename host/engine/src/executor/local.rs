//! Runs batches on this machine's cores, which all Calls share.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use rayorch_core::{Offer, Resource};
use rayorch_sandbox::{Activity, GrainResult, Instance, Interrupt, StageError};
use rayorch_values::BlobStore;

use super::{Event, Executor, Job, Notify, Timing};
use crate::pipeline::Stage;

/// One batch computes on a device while the next is prepared.
const BATCHES_FOR_EACH_DEVICE: usize = 2;
/// Waking the coordinator for the next batch takes a good part of this. So a Call whose batches
/// are briefer has a few queued ahead, and its threads go from one to the next.
const BRIEF: Duration = Duration::from_micros(500);
const QUEUED_AHEAD_FOR_EACH_REPLICA: usize = 4;
/// A queued batch runs even if a failure has just doomed it, so failures must have proved rare.
const SUCCESSES_BEFORE_QUEUEING_AHEAD: usize = 256;
/// Below this, starting an instance again would cost more than its memory is worth.
const SMALL_INSTANCE_BYTES: u64 = 8 << 20;

pub(crate) struct LocalExecutor(Arc<Shared>);

struct Shared {
    calls: Vec<CallSetup>,
    cores: usize,
    blobs: BlobStore,
    interrupt: Interrupt,
    notify: Notify,
    state: Mutex<State>,
    has_started: Condvar,
}

struct CallSetup {
    stage: Stage,
    replicas: usize,
    devices: usize,
}

struct State {
    lanes: Vec<Lane>,
    /// Jobs that have their core and replica, and wait only for a thread to wake.
    started: VecDeque<Job>,
    /// Batches that hold a core. One that waits for a timer, the network or a device does not.
    computing: usize,
    threads: usize,
}

#[derive(Default)]
struct Lane {
    queued: VecDeque<Job>,
    running: usize,
    idle: Vec<Instance>,
    /// A moving average.
    batch_time: Option<Duration>,
    /// Grains since the last failure.
    successes: usize,
}

impl LocalExecutor {
    pub fn new(stages: &[Stage], cores: usize, blobs: BlobStore, notify: Notify) -> Self {
        let setup = |stage: &Stage| {
            let devices = stage.device_count();
            let default = cores.max(devices * BATCHES_FOR_EACH_DEVICE);
            CallSetup {
                stage: stage.clone(),
                replicas: stage.table.replicas.map_or(default, usize::from),
                devices,
            }
        };
        let lanes = stages.iter().map(|_| Lane::default()).collect();
        Self(Arc::new(Shared {
            calls: stages.iter().map(setup).collect(),
            cores,
            blobs,
            interrupt: Interrupt::default(),
            notify,
            state: Mutex::new(State { lanes, started: VecDeque::new(), computing: 0, threads: 0 }),
            has_started: Condvar::new(),
        }))
    }
}

impl Executor for LocalExecutor {
    fn offer(&self, call: usize) -> Option<Offer> {
        let (shared, state) = (&self.0, self.0.state.lock());
        let (lane, replicas) = (&state.lanes[call], shared.calls[call].replicas);
        let ahead = lane.batch_time.is_some_and(|time| time < BRIEF)
            && lane.successes >= SUCCESSES_BEFORE_QUEUEING_AHEAD
            && lane.queued.len() < QUEUED_AHEAD_FOR_EACH_REPLICA * replicas.min(shared.cores);
        let resource = shared.room_for(&state, call).or(ahead.then_some(Resource::Prefetch))?;
        Some(Offer {
            parallelism: replicas,
            resource,
            pressure: super::pressure(shared.blobs.budget()),
        })
    }

    fn submit(&self, job: Job) {
        let mut state = self.0.state.lock();
        state.lanes[job.call].queued.push_back(job);
        self.0.start_queued(&mut state, false);
    }

    fn parallelism(&self, call: usize) -> usize {
        self.0.calls[call].replicas
    }
}

impl Drop for LocalExecutor {
    /// Stops what still runs, which is doomed work or that of an interrupted run.
    fn drop(&mut self) {
        self.0.interrupt.trigger();
        let _state = self.0.state.lock();
        self.0.has_started.notify_all();
    }
}

impl State {
    fn running(&self) -> usize {
        self.lanes.iter().map(|lane| lane.running).sum()
    }
}

impl Shared {
    fn is_over_budget(&self) -> bool {
        self.blobs.budget().used() > self.blobs.budget().limit()
    }

    /// What a batch of `call` would put to use, if it could start now.
    fn room_for(&self, state: &State, call: usize) -> Option<Resource> {
        let (setup, lane) = (&self.calls[call], &state.lanes[call]);
        let resource = match setup.devices {
            0 => Resource::Core,
            devices if lane.running < devices => Resource::Device,
            _ => Resource::Queue,
        };
        // Feeding an idle device is worth a moment of too many threads.
        let has_core = state.computing < self.cores || resource == Resource::Device;
        // Over the budget, an instance is added only where nothing else could go on.
        let has_memory = !self.is_over_budget() || !lane.idle.is_empty() || state.running() == 0;
        (lane.running < setup.replicas && has_core && has_memory).then_some(resource)
    }

    /// Starts the queued jobs that have room, downstream first. A caller that is `free` takes one itself.
    fn start_queued(self: &Arc<Self>, state: &mut State, mut free: bool) {
        for call in (0..self.calls.len()).rev() {
            while !state.lanes[call].queued.is_empty() && self.room_for(state, call).is_some() {
                state.started.extend(state.lanes[call].queued.pop_front());
                state.lanes[call].running += 1;
                state.computing += 1;
                if state.threads < state.running() {
                    self.add_thread(state);
                } else if !std::mem::take(&mut free) {
                    self.has_started.notify_one();
                }
            }
        }
    }

    fn add_thread(self: &Arc<Self>, state: &mut State) {
        let shared = self.clone();
        match std::thread::Builder::new().name("stage".to_owned()).spawn(move || shared.work()) {
            Ok(_) => state.threads += 1,
            Err(error) if state.threads > 0 => tracing::debug!("no more threads: {error}"),
            Err(error) => (self.notify)(Event::Fatal(format!("cannot start a thread: {error}"))),
        }
    }

    fn work(self: &Arc<Self>) {
        let mut state = self.state.lock();
        while !self.interrupt.is_triggered() {
            let Some(job) = state.started.pop_front() else {
                self.has_started.wait(&mut state);
                continue;
            };
            let (id, call) = (job.id, job.call);
            let mut instance = state.lanes[call].idle.pop();
            let (result, timing) =
                MutexGuard::unlocked(&mut state, || self.run(job, &mut instance));

            let lane = &mut state.lanes[call];
            lane.idle.extend(instance);
            lane.running -= 1;
            // Only a Call that never waits is brief: one that does may wait for long the next time.
            let time =
                if timing.waiting.is_zero() { timing.total } else { timing.total.max(BRIEF * 2) };
            lane.batch_time = Some(lane.batch_time.map_or(time, |old| (old * 3 + time) / 4));
            let succeeded = result.as_ref().ok().filter(|outcomes| {
                outcomes.iter().all(|outcome| matches!(outcome, GrainResult::Values(_)))
            });
            let failed = succeeded.is_none();
            lane.successes = succeeded.map_or(0, |outcomes| lane.successes + outcomes.len());
            state.computing -= 1;
            self.shed_instances(&mut state);
            self.start_queued(&mut state, true);
            let report =
                || (self.notify)(Event::Finished { job: id, result, timing, worker: None });
            // The room that a failure leaves must not be offered before the failure can be heard of.
            if failed { report() } else { MutexGuard::unlocked(&mut state, report) }
        }
    }

    /// Leaves in `kept` an instance that is fit for another batch, if there is one.
    fn run(
        self: &Arc<Self>,
        job: Job,
        kept: &mut Option<Instance>,
    ) -> (Result<Vec<GrainResult>, StageError>, Timing) {
        let started = Instant::now();
        let (mut waiting, mut waiting_since) = (Duration::ZERO, started);
        let mut lend_core = |activity| {
            let mut state = self.state.lock();
            if activity == Activity::Computing {
                waiting += waiting_since.elapsed();
                state.computing += 1;
                return;
            }
            waiting_since = Instant::now();
            state.computing -= 1;
            self.start_queued(&mut state, false);
            drop(state);
            (self.notify)(Event::Room);
        };
        let Stage { plugin, spec, .. } = &self.calls[job.call].stage;
        let start = || Instance::new(plugin, spec.clone(), &self.blobs, self.interrupt.clone());
        // A failed attempt may leave its instance in any state, and one that leaks would soon fail one.
        let result = kept.take().map_or_else(start, Ok).and_then(|mut instance| {
            let outcomes = instance.run(&job.grains, &mut lend_core)?;
            *kept =
                (instance.memory_bytes() <= spec.limits.memory_bytes / 4 * 3).then_some(instance);
            Ok(outcomes)
        });
        (result, Timing { total: started.elapsed(), waiting })
    }

    /// A guest's memory never shrinks, so the only way to get it back is to end the instance.
    /// Blobs can spill instead, so instances go only while they take over half of the budget.
    fn shed_instances(&self, state: &mut State) {
        while self.is_over_budget() {
            let idle = state.lanes.iter().enumerate().flat_map(|(call, lane)| {
                lane.idle
                    .iter()
                    .enumerate()
                    .map(move |(position, instance)| (instance.memory_bytes(), call, position))
            });
            let total: u64 = idle.clone().map(|(bytes, ..)| bytes).sum();
            match idle.max() {
                Some((bytes, call, position))
                    if bytes >= SMALL_INSTANCE_BYTES && total > self.blobs.budget().limit() / 2 =>
                {
                    state.lanes[call].idle.remove(position);
                }
                _ => return,
            }
        }
    }
}
