//! What runs batches. Only executors know about capacity.

mod local;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use local::LocalExecutor;
use rayorch_core::Offer;
use rayorch_sandbox::{Outcome, StageError};
use rayorch_values::Value;

pub(crate) type JobId = u64;

/// One attempt at one batch.
pub(crate) struct Job {
    pub id: JobId,
    /// The Call's place in the plan.
    pub call: usize,
    pub grains: Vec<Vec<Option<Value>>>,
}

pub(crate) enum Event {
    Finished {
        job: JobId,
        result: Result<Vec<Outcome>, StageError>,
        timing: Timing,
    },
    /// There may be room that there was not before.
    Room,
}

#[derive(Clone, Copy)]
pub(crate) struct Timing {
    pub total: Duration,
    /// The part of `total` in which the stage held no core.
    pub waiting: Duration,
}

/// Called from the executor's threads.
pub(crate) type Notify = Arc<dyn Fn(Event) + Send + Sync>;

pub(crate) trait Executor {
    /// Whether one more batch of this Call could start now.
    fn offer(&self, call: usize) -> Option<Offer>;

    /// Ends in an [`Event::Finished`].
    fn submit(&self, job: Job);

    /// The most batches of this Call that could ever run at once.
    fn parallelism(&self, call: usize) -> usize;
}
