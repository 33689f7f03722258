//! Runs batches on this machine's cores, which all Calls share.
//!
//! Each running batch has a thread and an instance of its stage. A batch that waits for a timer,
//! the network or a device gives up its core meanwhile, so there may be more threads than cores.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use rayorch_core::{Offer, Resource};
use rayorch_sandbox::{Activity, GrainResult, Instance, Interrupt, StageError};
use rayorch_values::BlobStore;

use super::{Capacity, Event, Executor, Handoff, Job, Notify, Timing, moving_average};
use crate::pipeline::Stage;

/// A batch that waited may wait for long the next time, so it counts as taking at least this.
const SHORTEST_WAITING_BATCH: Duration = Duration::from_millis(1);
/// A queued batch runs even if a failure has just cancelled it, so failures must have proved rare.
const SUCCESSES_BEFORE_QUEUEING_AHEAD: usize = 256;
/// Below this, starting an instance again would cost more than its memory is worth.
const SMALL_INSTANCE_BYTES: u64 = 8 << 20;

pub(crate) struct LocalExecutor(Arc<Shared>);

struct Shared {
    calls: Vec<(Stage, Capacity)>,
    cores: usize,
    blobs: BlobStore,
    interrupt: Interrupt,
    notify: Notify,
    state: Mutex<State>,
    has_started: Condvar,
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
        let lanes = stages.iter().map(|_| Lane::default()).collect();
        Self(Arc::new(Shared {
            calls: stages.iter().map(|stage| (stage.clone(), Capacity::of(stage, cores))).collect(),
            cores,
            blobs,
            interrupt: Interrupt::default(),
            notify,
            state: Mutex::new(State { lanes, started: VecDeque::new(), computing: 0, threads: 0 }),
            has_started: Condvar::new(),
        }))
    }

    pub fn capacity(&self, call: usize) -> Capacity {
        self.0.calls[call].1
    }
}

impl Executor for LocalExecutor {
    fn offer(&self, call: usize) -> Option<Offer> {
        let (shared, state) = (&self.0, self.0.state.lock());
        let (lane, capacity) = (&state.lanes[call], self.capacity(call));
        let handoff = Handoff::Thread { cores: shared.cores };
        let ahead = lane.successes >= SUCCESSES_BEFORE_QUEUEING_AHEAD
            && lane.queued.len() < capacity.ahead(lane.batch_time, handoff);
        let resource = shared.room_for(&state, call).or(ahead.then_some(Resource::Prefetch))?;
        let pressure = super::pressure(shared.blobs.budget());
        Some(Offer { parallelism: capacity.replicas, resource, pressure })
    }

    fn submit(&self, job: Job) {
        let mut state = self.0.state.lock();
        state.lanes[job.call].queued.push_back(job);
        self.0.start_queued(&mut state, false);
    }

    fn parallelism(&self, call: usize) -> usize {
        self.capacity(call).replicas
    }
}

impl Drop for LocalExecutor {
    /// Interrupts the batches that still run: nothing needs their results any more.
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
        let lane = &state.lanes[call];
        let resource = self.calls[call].1.resource(lane.running);
        // A batch for an idle device starts even if every core is busy.
        let has_core = state.computing < self.cores || resource == Resource::Device;
        // Over the budget, a new instance starts only if nothing else is running.
        let has_memory = !self.is_over_budget() || !lane.idle.is_empty() || state.running() == 0;
        (resource != Resource::Prefetch && has_core && has_memory).then_some(resource)
    }

    /// Starts the queued jobs that have room, downstream first. If the caller is a `free` thread,
    /// it will take one itself, so one thread fewer is woken.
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
            let least =
                if timing.waiting.is_zero() { Duration::ZERO } else { SHORTEST_WAITING_BATCH };
            lane.batch_time = moving_average(lane.batch_time, timing.total.max(least));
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
            // A failure is reported under the lock, so that the driver hears of it before it is
            // offered the freed room and fills it with work that the failure has cancelled.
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
        let Stage { plugin, spec, .. } = &self.calls[job.call].0;
        let start = || Instance::new(plugin, spec.clone(), &self.blobs, self.interrupt.clone());
        // An instance is dropped after a failure, and when it nears its memory limit, as leaks do.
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
                let sizes = lane.idle.iter().map(Instance::memory_bytes).enumerate();
                sizes.map(move |(position, bytes)| (bytes, call, position))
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
