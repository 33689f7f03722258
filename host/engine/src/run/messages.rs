//! What the three threads of a run send each other.

use std::sync::Arc;

use rayorch_core::{Finished, Recalled};
use rayorch_data::source::ReadError;
use rayorch_data::{Input, InputKey};
use rayorch_values::Value;

use crate::ledger::{Checkpoint, Known};

/// An input on its way through the run.
pub(super) struct Pending {
    pub input: Input,
    /// Its place among the inputs that this run takes up, from zero.
    pub sequence: u64,
    /// What an earlier run recorded of it, which this run's result replaces.
    pub earlier: Option<Known>,
}

/// From the reader to the driver.
pub(super) enum Arrival {
    /// An input with its source values and its checkpoints.
    Input(Arc<Pending>, Vec<Value>, Vec<Recalled<Value>>),
    /// Needs no stage, and is passed on as it is.
    Entry(Entry),
}

/// From the driver to the committer.
pub(super) enum Entry {
    Finished(Arc<Pending>, Finished<Value>),
    Unreadable(Arc<Pending>, ReadError),
    Checkpoint(Arc<Pending>, Checkpoint),
    /// A row that its file no longer has.
    Gone(InputKey),
}
