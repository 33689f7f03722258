use crate::ledger::InputCounts;
use crate::profile::Summary;

/// The counts that the reader, the driver and the committer share.
#[derive(Default)]
pub(super) struct Tally {
    /// Finished by earlier runs.
    pub resumed: InputCounts,
    /// Finished and committed by this one.
    pub committed: InputCounts,
    /// Finished and written, and soon committed.
    pub written: InputCounts,
    pub tolerated: u64,
    pub found_inputs: u64,
    pub read_bytes: u64,
    /// The number and the size of the listed files, once they are counted.
    pub census: Option<(u64, u64)>,
    pub read_all: bool,
    /// Set by whichever thread stops first, to stop the others.
    pub over: bool,
}

impl Tally {
    pub fn unfinished(&self) -> bool {
        !self.read_all
            || self.resumed.total + self.committed.total + self.written.total < self.found_inputs
    }

    pub fn expected(&self, one_for_each_file: bool) -> Option<u64> {
        match self.census {
            _ if self.read_all => Some(self.found_inputs),
            Some((files, _)) if one_for_each_file => Some(files.max(self.found_inputs)),
            Some((_, bytes)) if self.read_bytes > 0 => {
                let share = (self.read_bytes as f64 / bytes as f64).min(1.0);
                Some((self.found_inputs as f64 / share) as u64)
            }
            _ => None,
        }
    }

    pub fn describe(&self, summary: &mut Summary) {
        summary.inputs = self.resumed;
        summary.inputs.merge(self.committed);
        summary.inputs.merge(self.written);
        (summary.resumed, summary.tolerated) = (self.resumed.total, self.tolerated);
    }
}
