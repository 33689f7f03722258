//! What runs batches. An [`Executor`] says when it has room (an offer), takes a [`Job`], and answers
//! with an [`Event`]. Only executors know about cores, devices and workers; the scheduler sees offers.

mod capacity;
mod local;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use capacity::{Capacity, Handoff, moving_average, pressure};
pub(crate) use local::LocalExecutor;
use rayorch_core::{InputId, Inputs, Offer};
use rayorch_sandbox::{GrainResult, StageError};
use rayorch_values::Value;

use crate::profile::WorkerSummary;

pub(crate) type JobId = u64;

/// One attempt at one batch.
pub(crate) struct Job {
    pub id: JobId,
    /// The Call's place in the plan.
    pub call: usize,
    pub grains: Vec<Inputs<Value>>,
    /// Several workers have died while running its Grain, so it may be the cause.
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
    /// These jobs and blobs went with a worker.
    Lost {
        jobs: Vec<JobId>,
        blobs: HashSet<u64>,
    },
    /// The results that [`Executor::gather`] began to fetch have arrived.
    Gathered(InputId),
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

/// Only a cluster needs to override the provided methods.
pub(crate) trait Executor {
    /// Whether one more batch of this Call could start now.
    fn offer(&self, call: usize) -> Option<Offer>;

    /// Starts or queues the job. Exactly one later event names it.
    fn submit(&self, job: Job);

    /// The most batches of this Call that can run at once.
    fn parallelism(&self, call: usize) -> usize;

    /// Returns true if all blobs in an input's results are on this machine, where the sinks can
    /// rely on them. Otherwise starts to fetch them, which ends in `Gathered` or `Lost`.
    fn gather(&self, _input: InputId, _results: &mut dyn Iterator<Item = &Value>) -> bool {
        true
    }

    /// The source has run out, so the end of the run is near.
    fn close_inputs(&self) {}

    /// Every input has finished.
    fn finish(&self) {}

    fn workers(&self) -> Option<BTreeMap<String, WorkerSummary>> {
        None
    }
}
