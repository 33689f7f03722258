//! How far a run has come. Its JSON form is what `run --json` prints.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayorch_core::CallCounts;
use serde::{Serialize, Serializer};

use super::History;
use crate::ledger::InputCounts;

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The inputs that are finished, in this run or an earlier one.
    pub inputs: InputCounts,
    /// How many of those an earlier run finished.
    pub resumed: u64,
    /// Failures in this run that cost no input its results.
    pub tolerated: u64,
    /// How many inputs there seem to be in all, once that is known.
    #[serde(skip)]
    pub expected: Option<u64>,
    #[serde(serialize_with = "by_name")]
    pub calls: Vec<CallSummary>,
    /// In a cluster, one entry for each worker that joined.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workers: Option<BTreeMap<String, WorkerSummary>>,
    pub seconds: f64,
    pub memory: MemorySummary,
    /// The Call that holds the run back, once a batch has ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bottleneck: Option<Bottleneck>,
    /// Why the run ended before its inputs did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped: Option<Stop>,
    #[serde(skip)]
    pub(crate) history: Arc<History>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CallSummary {
    #[serde(skip)]
    pub name: String,
    #[serde(flatten)]
    pub counts: CallCounts,
    /// The most Grains in one batch.
    pub batch: usize,
    /// The most batches that can run at once.
    pub replicas: usize,
    /// The time of all its batches, added up.
    pub busy_seconds: f64,
    /// The part of that spent waiting for a timer, the network or a device.
    pub waiting_seconds: f64,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct WorkerSummary {
    /// Grains that it reported on.
    pub grains: u64,
    /// Bytes of blobs that it fetched from other nodes.
    pub fetched_bytes: u64,
    /// How often it died or was cut off.
    pub losses: u64,
}

/// The memory that the budget counts: blobs, values, lineage and guests, but not models.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct MemorySummary {
    pub budget_bytes: u64,
    #[serde(skip)]
    pub used_bytes: u64,
    pub peak_bytes: u64,
    pub spilled_bytes: u64,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Stop {
    pub cause: String,
    /// The run was asked to stop.
    pub interrupted: bool,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Bottleneck {
    pub call: String,
    /// The evidence, as a clause that follows the Call's name.
    pub finding: String,
    /// What to try, the most promising first. Never empty.
    pub advice: Vec<String>,
}

impl CallSummary {
    /// How many of its Grains ended in each way.
    pub fn outcomes(&self) -> Vec<(&'static str, u64)> {
        let counts = &self.counts;
        vec![
            ("done", counts.done),
            ("recalled", counts.recalled),
            ("dropped", counts.dropped),
            ("failed", counts.failed),
            ("suppressed", counts.suppressed),
            ("unneeded", counts.unneeded),
        ]
    }

    /// The size of its mean batch, as a share of `batch`.
    pub fn fill(&self) -> Option<f64> {
        let places = self.counts.batches as f64 * self.batch as f64;
        (places > 0.0).then(|| (self.counts.grains + self.counts.retries) as f64 / places)
    }
}

fn by_name<S: Serializer>(calls: &[CallSummary], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(calls.iter().map(|call| (&call.name, call)))
}
