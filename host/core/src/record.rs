//! The data that the scheduler exchanges with its caller: a Grain's values, and a finished input.

use std::fmt;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::CallId;

/// The caller's own name for an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InputId(pub u64);

/// The path from an input down to an Entity: one zero-based ordinal for each level.
pub type Ordinals = SmallVec<[u32; 4]>;

/// One Grain's inputs, and its outputs. The usual few are stored inline: they cross threads, where
/// an allocation for each Grain would cost more than scheduling it.
pub type Inputs<V> = SmallVec<[Option<V>; 2]>;
pub type Outputs<V> = SmallVec<[V; 1]>;

#[derive(Debug)]
#[non_exhaustive]
pub struct Finished<V> {
    pub input: InputId,
    pub status: Status,
    /// One for each sink of the plan.
    pub outputs: Vec<Output<V>>,
    /// The failures that cost a sink its output come first.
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
    /// For a Port below the root: suppressed if any of its Items, or an Expansion above them,
    /// failed or was suppressed, and dropped if the input's own Expansion was dropped.
    pub outcome: Outcome,
    /// The present values, sorted by ordinals. Empty unless the outcome is present.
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
    /// No sink lost its output to this failure: `tolerate` caught it, or the input did not fail.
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
    /// The stage said that this Grain cannot succeed, and that its siblings need not run.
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

/// Consecutive siblings whose Grains at one Call had the same [`Fate`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    pub call: CallId,
    pub first: Ordinals,
    pub count: u32,
    pub fate: Fate,
}

/// How a Grain ended.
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
