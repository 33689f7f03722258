//! What the scheduler hands back for a finished input.

use std::fmt;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::CallId;

/// The caller's own name for an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InputId(pub u64);

/// The way from an input down to an Entity: one zero-based ordinal for each level.
pub type Ordinals = SmallVec<[u32; 4]>;

#[derive(Debug)]
#[non_exhaustive]
pub struct Finished<V> {
    pub input: InputId,
    pub status: Status,
    /// One for each sink of the plan.
    pub outputs: Vec<Output<V>>,
    /// Those that reached a sink come first.
    pub failures: Vec<Failure>,
    /// What became of every Grain.
    pub history: Vec<Span>,
    /// The child count of every Expansion that succeeded, with its Domain.
    pub child_counts: Vec<(crate::DomainId, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Done,
    /// Dropped for every sink.
    Dropped,
    /// Failed or suppressed for some sink.
    Failed,
}

/// The result of one Port for one Entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Present,
    Dropped,
    Failed,
    Suppressed,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Output<V> {
    /// For a child Port: suppressed if any child was lost, and dropped if the input's list was.
    pub outcome: Outcome,
    /// The present values, in lineage order. None if the outcome is not present.
    pub rows: Vec<(Ordinals, V)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    /// The Call's name, or the primitive's.
    pub call: String,
    pub ordinals: Ordinals,
    pub kind: FailureKind,
    pub cause: String,
    pub attempts: u32,
    /// The input's results did not suffer from it.
    pub tolerated: bool,
}

impl Failure {
    pub fn new(call: &str, kind: FailureKind, cause: String) -> Self {
        Self {
            call: call.to_owned(),
            ordinals: Ordinals::new(),
            kind,
            cause,
            attempts: 0,
            tolerated: false,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` failed", self.call)?;
        if !self.ordinals.is_empty() {
            write!(f, " at {:?}", self.ordinals)?;
        }
        if self.attempts > 1 {
            write!(f, " after {} attempts", self.attempts)?;
        }
        write!(f, "{}: {}", if self.tolerated { " (tolerated)" } else { "" }, self.cause)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FailureKind {
    /// The stage said that this Grain cannot succeed.
    Record,
    /// The stage said so of the Grain's siblings too.
    Group,
    /// Every attempt trapped, timed out or broke the stage's contract.
    Attempt,
    /// Every worker that tried it was lost.
    Lost,
    /// A primitive was given a value it cannot use.
    Flow,
    /// The input could not be read.
    Source,
    /// The result could not be stored.
    Sink,
}

/// Consecutive siblings whose Grains at one Call ended alike.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    pub call: CallId,
    pub first: Ordinals,
    pub count: u32,
    pub fate: Fate,
}

/// How a Grain was sealed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fate {
    Done,
    /// Its results came from a checkpoint.
    Recalled,
    /// A required input was dropped.
    Dropped,
    Failed,
    /// An input or a sibling failed.
    Suppressed,
    /// Its results could no longer reach a sink.
    Unneeded,
}
