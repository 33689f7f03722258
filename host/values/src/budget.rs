//! One count of the bytes that a run holds in memory.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// A soft limit on memory. Charging never blocks, since the blocked thread might be the one that
/// must free memory. Callers that have a choice (admission, the blob store) check for room first.
#[derive(Clone, Debug)]
pub struct Budget(Arc<Counters>);

#[derive(Debug)]
struct Counters {
    limit: u64,
    used: AtomicU64,
    peak: AtomicU64,
}

impl Budget {
    pub fn new(limit: u64) -> Self {
        Self(Arc::new(Counters { limit, used: AtomicU64::new(0), peak: AtomicU64::new(0) }))
    }

    pub fn limit(&self) -> u64 {
        self.0.limit
    }

    pub fn used(&self) -> u64 {
        self.0.used.load(Relaxed)
    }

    /// The most that was ever charged at once.
    pub fn peak(&self) -> u64 {
        self.0.peak.load(Relaxed)
    }

    /// Counts `bytes` as used, even past the limit.
    pub fn charge(&self, bytes: u64) -> Charge {
        self.add(bytes);
        Charge { budget: self.clone(), bytes }
    }

    /// Counts `bytes` as used if they fit within the limit.
    pub fn try_charge(&self, bytes: u64) -> Option<Charge> {
        let fitting = |used: u64| used.checked_add(bytes).filter(|&sum| sum <= self.0.limit);
        let before = self.0.used.fetch_update(Relaxed, Relaxed, fitting).ok()?;
        self.note_peak(before + bytes);
        Some(Charge { budget: self.clone(), bytes })
    }

    fn add(&self, bytes: u64) {
        self.note_peak(self.0.used.fetch_add(bytes, Relaxed).wrapping_add(bytes));
    }

    fn note_peak(&self, used: u64) {
        if used > self.peak() {
            self.0.peak.fetch_max(used, Relaxed);
        }
    }
}

/// Bytes counted against a [`Budget`] until this is dropped.
#[derive(Debug)]
#[must_use = "the bytes are released when the charge is dropped"]
pub struct Charge {
    budget: Budget,
    bytes: u64,
}

impl Charge {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn resize(&mut self, bytes: u64) {
        if bytes > self.bytes {
            self.budget.add(bytes - self.bytes);
        } else {
            self.budget.0.used.fetch_sub(self.bytes - bytes, Relaxed);
        }
        self.bytes = bytes;
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.resize(0);
    }
}
