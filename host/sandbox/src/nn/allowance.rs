//! Counts the host memory behind a guest's handles, which its linear memory does not show.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayorch_inference::ByteSize;

/// What a handle costs apart from its contents, so that empty ones are bounded too.
const HANDLE_BYTES: u64 = 256;

pub(super) struct Allowance {
    limit_bytes: u64,
    held_bytes: Arc<AtomicU64>,
}

/// A part of an allowance, given back on drop.
pub(super) struct Charge {
    bytes: u64,
    held_bytes: Arc<AtomicU64>,
}

#[derive(Debug, thiserror::Error)]
#[error("the stage's tensors and graphs would exceed its memory limit of {0}")]
pub(super) struct Exceeded(ByteSize);

impl Allowance {
    pub fn new(limit_bytes: u64) -> Self {
        Self { limit_bytes, held_bytes: Arc::default() }
    }

    fn left(&self) -> ByteSize {
        ByteSize(self.limit_bytes.saturating_sub(self.held_bytes.load(Ordering::Relaxed)))
    }

    pub fn limit(&self) -> ByteSize {
        ByteSize(self.limit_bytes)
    }

    pub fn charge(&mut self, bytes: usize) -> Result<Charge, Exceeded> {
        let bytes = (bytes as u64).saturating_add(HANDLE_BYTES);
        if ByteSize(bytes) > self.left() {
            return Err(Exceeded(self.limit()));
        }
        self.held_bytes.fetch_add(bytes, Ordering::Relaxed);
        Ok(Charge { bytes, held_bytes: Arc::clone(&self.held_bytes) })
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.held_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
