//! What the compiler needs to know of a stage.

use std::num::NonZeroUsize;
use std::time::Duration;

/// As much of a Port's type as the compiler checks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shape {
    #[default]
    Any,
    Boolean,
    List,
}

impl Shape {
    pub(crate) fn fits(self, wanted: Shape) -> bool {
        self == wanted || self == Shape::Any || wanted == Shape::Any
    }

    pub(crate) fn noun(self) -> &'static str {
        match self {
            Shape::Any => "a value",
            Shape::Boolean => "a boolean",
            Shape::List => "a list",
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct StagePort {
    pub name: String,
    pub shape: Shape,
    pub optional: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Stage {
    pub inputs: Vec<StagePort>,
    pub outputs: Vec<StagePort>,
    pub options: CallOptions,
}

impl Stage {
    /// A stage that takes and gives values of any shape, and accepts dropped inputs.
    pub fn untyped(inputs: usize, outputs: usize) -> Self {
        let port =
            |index| StagePort { name: format!("{index}"), shape: Shape::Any, optional: true };
        Self {
            inputs: (0..inputs).map(port).collect(),
            outputs: (0..outputs).map(port).collect(),
            options: CallOptions::default(),
        }
    }
}

/// Which ready Grains may share a batch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reservation {
    /// Grains of any parents.
    #[default]
    Elastic,
    /// Only siblings of the first ready Grain.
    ParentBound,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CallOptions {
    pub batch: NonZeroUsize,
    pub reservation: Reservation,
    /// How long a part-filled batch may wait for more Grains while other work runs.
    pub linger: Duration,
    /// How often a Grain is retried after an attempt fails with no other Grain in the batch.
    pub retries: u32,
    /// The wait before the first retry; it doubles each time.
    pub backoff: Duration,
    /// Further attempts for a Grain whose worker was lost.
    pub lost_retries: u32,
    /// The longest list that the Call's outputs may be expanded from.
    pub max_children: usize,
}

impl Default for CallOptions {
    fn default() -> Self {
        Self {
            batch: NonZeroUsize::MIN,
            reservation: Reservation::Elastic,
            linger: Duration::from_millis(20),
            retries: 2,
            backoff: Duration::from_millis(100),
            lost_retries: 4,
            max_children: 4_000_000,
        }
    }
}
