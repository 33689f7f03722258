//! How far a run has come and where its time goes.
//!
//! The run fills in a [`Summary`] about ten times a second, for progress displays. Its timeline is
//! saved to `profile.json` for the report. Nothing here grows with the run, or decides a result.

mod bottleneck;
mod children;
mod store;
mod summary;
mod timeline;
mod trace;

pub(crate) use bottleneck::{Conditions, Placement};
pub(crate) use children::ChildCounts;
use serde::Serialize;
use serde_json::value::RawValue;
pub(crate) use store::Saver;
pub use summary::{Bottleneck, CallSummary, MemorySummary, Stop, Summary, WorkerSummary};
pub(crate) use timeline::Timeline;
pub(crate) use trace::Trace;

use crate::ledger::InputCounts;
use crate::pipeline::FlowGraph;

/// The stored profile's version. Keys may be added within a format, but none may go or change its meaning.
const FORMAT: u64 = 1;

/// What a run records beside its totals.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct History {
    pub started_unix: u64,
    pub flow: FlowGraph,
    pub timeline: Timeline,
    /// One for each Domain.
    pub children: Vec<ChildCounts>,
}

#[derive(Serialize)]
struct Profile<'a> {
    format: u64,
    seconds: f64,
    inputs: InputCounts,
    resumed: u64,
    expected: Option<u64>,
    memory: MemorySummary,
    bottleneck: &'a Option<Bottleneck>,
    calls: Vec<CallProfile<'a>>,
    #[serde(flatten)]
    history: &'a History,
}

#[derive(Serialize)]
struct CallProfile<'a> {
    name: &'a str,
    queued: usize,
    in_flight: usize,
    fill: Option<f64>,
    #[serde(flatten)]
    totals: &'a CallSummary,
}

impl Summary {
    /// The run so far with its flow, timeline and child counts, as `OUT/.rayorch/profile.json` has it.
    pub fn profile(&self) -> serde_json::Result<Box<RawValue>> {
        let calls = self.calls.iter().map(|call| CallProfile {
            name: &call.name,
            queued: call.counts.queued,
            in_flight: call.counts.in_flight,
            fill: call.fill(),
            totals: call,
        });
        serde_json::value::to_raw_value(&Profile {
            format: FORMAT,
            seconds: self.seconds,
            inputs: self.inputs,
            resumed: self.resumed,
            expected: self.expected,
            memory: self.memory,
            bottleneck: &self.bottleneck,
            calls: calls.collect(),
            history: &self.history,
        })
    }
}
