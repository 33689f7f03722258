//! Where a run's time goes.

use std::time::Duration;

use rayorch_core::{CallId, Finished};
use rayorch_values::Value;

use super::{RunOptions, Summary};
use crate::Pipeline;
use crate::error::Result;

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

pub(super) struct Recorder {
    /// For each Call, its time in batches and the waiting in that.
    times: Vec<(Duration, Duration)>,
}

impl Recorder {
    pub fn new(pipeline: &Pipeline, _options: &RunOptions) -> Result<Self> {
        Ok(Self { times: vec![Default::default(); pipeline.stages.len()] })
    }

    pub fn batch(&mut self, batch: &BatchRecord<'_>) {
        self.times[batch.call.index()].0 += batch.total;
        self.times[batch.call.index()].1 += batch.waiting;
    }

    pub fn finished(&mut self, _input: &Finished<Value>) {}

    /// Completes a summary that has its counts. Called about ten times a second, and at the end.
    pub fn describe(&mut self, summary: &mut Summary) {
        for (call, (busy, waiting)) in summary.calls.iter_mut().zip(&self.times) {
            (call.busy_seconds, call.waiting_seconds) = (busy.as_secs_f64(), waiting.as_secs_f64());
        }
    }
}
