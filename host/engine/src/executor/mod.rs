//! What runs batches. Only executors know about capacity.

mod local;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use local::LocalExecutor;
use rayorch_core::{InputId, Inputs, Offer, Pressure};
use rayorch_sandbox::{GrainResult, StageError};
use rayorch_values::{Blob, Budget, Value};

use crate::WorkerSummary;

pub(crate) type JobId = u64;

/// One attempt at one batch.
pub(crate) struct Job {
    pub id: JobId,
    /// The Call's place in the plan.
    pub call: usize,
    pub grains: Vec<Inputs<Value>>,
    /// It may be what has been killing workers.
    pub suspect: bool,
}

pub(crate) enum Event {
    Finished {
        job: JobId,
        result: Result<Vec<GrainResult>, StageError>,
        timing: Timing,
        worker: Option<Arc<str>>,
    },
    /// The job did not run, through no fault of its own.
    Returned(JobId),
    /// A worker is gone, and with it these jobs and blobs.
    Lost {
        jobs: Vec<JobId>,
        blobs: HashSet<u64>,
    },
    /// The end of an [`Executor::gather`]. Unless it is `whole`, a blob was lost first.
    Gathered {
        input: InputId,
        whole: bool,
    },
    /// There may be room that there was not before.
    Room,
    Fatal(String),
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Timing {
    pub total: Duration,
    /// The part of `total` in which the stage held no core.
    pub waiting: Duration,
}

/// Called from the executor's threads.
pub(crate) type Notify = Arc<dyn Fn(Event) + Send + Sync>;

/// The provided methods are those that one machine has no use for.
pub(crate) trait Executor {
    /// Whether one more batch of this Call could start now.
    fn offer(&self, call: usize) -> Option<Offer>;

    /// Ends in one event that names the job.
    fn submit(&self, job: Job);

    /// The most batches of this Call that can run at once.
    fn parallelism(&self, call: usize) -> usize;

    /// Brings an input's results to this machine, where no loss can take them from the sinks.
    /// False if they are here already; otherwise it ends in an [`Event::Gathered`].
    fn gather(&self, _input: InputId, _blobs: &mut dyn Iterator<Item = &Blob>) -> bool {
        false
    }

    /// The source has run out, so the end of the run is near.
    fn close_inputs(&self) {}

    /// Every input has finished.
    fn finish(&self) {}

    fn workers(&self) -> Option<BTreeMap<String, WorkerSummary>> {
        None
    }
}

/// The last quarter of a budget is room for what the batches in flight have yet to make.
pub(crate) fn pressure(budget: &Budget) -> Pressure {
    if budget.used() > budget.limit() / 4 * 3 { Pressure::High } else { Pressure::Low }
}
