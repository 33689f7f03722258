//! Holds finished inputs back until their turn, for the sinks that keep the order of the inputs.

use std::collections::BTreeMap;

use super::messages::Entry;

pub(super) struct Turns {
    in_order: bool,
    next: u64,
    early: BTreeMap<u64, Entry>,
}

impl Turns {
    pub fn new(in_order: bool) -> Self {
        Self { in_order, next: 0, early: BTreeMap::new() }
    }

    /// Takes `entry`, and returns the next entry that may be written now, if there is one.
    pub fn offer(&mut self, entry: Entry) -> Option<Entry> {
        match &entry {
            Entry::Finished(pending, _) | Entry::Unreadable(pending, _) if self.in_order => {
                self.early.insert(pending.sequence, entry);
                self.next_due()
            }
            _ => Some(entry),
        }
    }

    pub fn next_due(&mut self) -> Option<Entry> {
        self.early.remove(&self.next).inspect(|_| self.next += 1)
    }
}
