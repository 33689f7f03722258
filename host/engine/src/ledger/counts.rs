use rayorch_core::Status;
use serde::Serialize;

/// How many inputs have finished, by status.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct InputCounts {
    /// The sum of the other three.
    pub total: u64,
    pub done: u64,
    pub dropped: u64,
    pub failed: u64,
}

impl InputCounts {
    pub(crate) fn add(&mut self, status: Status, count: u64) {
        self.total += count;
        *match status {
            Status::Done => &mut self.done,
            Status::Dropped => &mut self.dropped,
            Status::Failed => &mut self.failed,
        } += count;
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.add(Status::Done, other.done);
        self.add(Status::Dropped, other.dropped);
        self.add(Status::Failed, other.failed);
    }
}
