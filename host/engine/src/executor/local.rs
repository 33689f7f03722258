//! Runs batches on this machine's cores, which all Calls share.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use rayorch_core::{Offer, Resource};
use rayorch_sandbox::{Activity, Instance, Interrupt, StageError};
use rayorch_values::BlobStore;

use super::{Event, Executor, Job, Notify, Timing};
use crate::pipeline::Stage;

/// One batch computes on a device while the next is prepared.
const BATCHES_FOR_EACH_DEVICE: usize = 2;

pub(crate) struct LocalExecutor {
    shared: Arc<Shared>,
    jobs: Sender<Job>,
    queue: Receiver<Job>,
}

struct Shared {
    calls: Vec<CallSetup>,
    cores: usize,
    blobs: BlobStore,
    interrupt: Interrupt,
    notify: Notify,
    state: Mutex<State>,
}

struct CallSetup {
    stage: Stage,
    replicas: usize,
    devices: usize,
}

struct State {
    /// Batches that hold a core. One that waits for a timer, the network or a device does not.
    computing: usize,
    threads: usize,
    running: Vec<usize>,
    idle: Vec<Vec<Instance>>,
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
        let state = Mutex::new(State {
            computing: 0,
            threads: 0,
            running: vec![0; stages.len()],
            idle: stages.iter().map(|_| Vec::new()).collect(),
        });
        let calls = stages.iter().map(setup).collect();
        let shared = Arc::new(Shared {
            calls,
            cores,
            blobs,
            interrupt: Interrupt::default(),
            notify,
            state,
        });
        let (jobs, queue) = crossbeam_channel::unbounded();
        Self { shared, jobs, queue }
    }
}

impl Executor for LocalExecutor {
    fn offer(&self, call: usize) -> Option<Offer> {
        let (shared, state) = (&self.shared, self.shared.state.lock());
        let (setup, running) = (&shared.calls[call], state.running[call]);
        let resource = match setup.devices {
            0 => Resource::Core,
            devices if running < devices => Resource::Device,
            _ => Resource::Queue,
        };
        // Feeding an idle device is worth a moment of too many threads.
        let has_core = state.computing < shared.cores || resource == Resource::Device;
        // Over the budget, an instance is added only where nothing else could go on.
        let has_memory =
            !shared.is_over_budget() || !state.idle[call].is_empty() || state.jobs() == 0;
        (running < setup.replicas && has_core && has_memory).then_some(Offer {
            parallelism: setup.replicas,
            resource,
            pressure: super::pressure(shared.blobs.budget()),
        })
    }

    fn submit(&self, job: Job) {
        let mut state = self.shared.state.lock();
        state.computing += 1;
        state.running[job.call] += 1;
        if state.threads < state.jobs() {
            let (shared, queue) = (self.shared.clone(), self.queue.clone());
            let thread = std::thread::Builder::new().name("stage".to_owned());
            match thread.spawn(move || queue.iter().for_each(|job| shared.run(job))) {
                Ok(_) => state.threads += 1,
                Err(error) if state.threads > 0 => tracing::debug!("no more threads: {error}"),
                Err(error) => {
                    let result = Err(StageError::Fatal(format!("cannot start a thread: {error}")));
                    let timing = Timing::default();
                    return (self.shared.notify)(Event::Finished {
                        job: job.id,
                        result,
                        timing,
                        worker: None,
                    });
                }
            }
        }
        drop(state);
        // `self.queue` keeps the channel open.
        let _ = self.jobs.send(job);
    }

    fn parallelism(&self, call: usize) -> usize {
        self.shared.calls[call].replicas
    }
}

impl Drop for LocalExecutor {
    /// Stops what still runs, which is doomed work or that of an interrupted run.
    fn drop(&mut self) {
        self.shared.interrupt.trigger();
    }
}

impl State {
    fn jobs(&self) -> usize {
        self.running.iter().sum()
    }
}

impl Shared {
    fn is_over_budget(&self) -> bool {
        self.blobs.budget().used() > self.blobs.budget().limit()
    }

    fn run(&self, Job { id, call, grains, .. }: Job) {
        let started = Instant::now();
        let (mut waiting, mut waiting_since) = (Duration::ZERO, started);
        let mut lend_core = |activity| match activity {
            Activity::Waiting => {
                waiting_since = Instant::now();
                self.state.lock().computing -= 1;
                (self.notify)(Event::Room);
            }
            Activity::Computing => {
                waiting += waiting_since.elapsed();
                self.state.lock().computing += 1;
            }
        };
        let stage = &self.calls[call].stage;
        let idle = self.state.lock().idle[call].pop();
        let start = || {
            Instance::new(&stage.plugin, stage.spec.clone(), &self.blobs, self.interrupt.clone())
        };
        let ran = idle
            .map_or_else(start, Ok)
            .and_then(|mut instance| Ok((instance.run(&grains, &mut lend_core)?, instance)));
        drop(grains);

        // A failed attempt may have left its instance in any state, so that one is gone.
        let (result, instance) = match ran {
            Ok((outcomes, instance)) => (Ok(outcomes), Some(instance)),
            Err(error) => (Err(error), None),
        };
        // One that leaks is replaced before it costs a batch.
        let instance = instance
            .filter(|instance| instance.memory_bytes() <= stage.spec.limits.memory_bytes / 4 * 3);
        let mut state = self.state.lock();
        state.idle[call].extend(instance);
        self.shed_instances(&mut state);
        state.computing -= 1;
        state.running[call] -= 1;
        drop(state);
        let timing = Timing { total: started.elapsed(), waiting };
        (self.notify)(Event::Finished { job: id, result, timing, worker: None });
    }

    /// A guest's memory never shrinks, so the only way to get it back is to end the instance.
    /// Blobs can spill instead, so instances go only while they take over half of the budget.
    fn shed_instances(&self, state: &mut State) {
        // Below this, starting again would cost more than the memory is worth.
        const SMALL_BYTES: u64 = 8 << 20;
        while self.is_over_budget() {
            let sizes = || state.idle.iter().flatten().map(Instance::memory_bytes);
            let largest = sizes().max().unwrap_or(0);
            if largest < SMALL_BYTES || sizes().sum::<u64>() <= self.blobs.budget().limit() / 2 {
                return;
            }
            for idle in &mut state.idle {
                if let Some(position) =
                    idle.iter().position(|instance| instance.memory_bytes() == largest)
                {
                    idle.remove(position);
                    break;
                }
            }
        }
    }
}
