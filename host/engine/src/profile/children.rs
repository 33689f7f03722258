//! How many children the parents of one Domain have.

use serde::Serialize;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct ChildCounts {
    /// Parents with 0, 1, 2, 3-4, 5-8, 9-16… children.
    parents: Vec<u64>,
    children: u64,
    most: u32,
}

impl ChildCounts {
    pub fn add(&mut self, children: u32) {
        let bucket = match children {
            0 => 0,
            some => 1 + u64::from(some).next_power_of_two().ilog2() as usize,
        };
        if self.parents.len() <= bucket {
            self.parents.resize(bucket + 1, 0);
        }
        self.parents[bucket] += 1;
        self.children += u64::from(children);
        self.most = self.most.max(children);
    }
}
