//! The blobs that a guest may use: those that the current batch brought or wrote.

use std::collections::HashMap;

use rayorch_values::{Blob, BlobStore, Budget, Bytes};
use wasmtime::Result;

use crate::StageError;
use crate::error::{attempt_failure, size};

/// Caps the blobs that one batch writes, since even an empty one takes host memory.
const MAX_WRITES: u64 = 1 << 21;
/// The table shrinks to this after each batch, so that a huge batch does not keep it large.
const KEPT_CAPACITY: usize = 1024;

pub(crate) struct Blobs {
    store: BlobStore,
    usable: HashMap<u64, Blob>,
    limit_bytes: u64,
    written_bytes: u64,
    writes: u64,
}

impl Blobs {
    pub fn new(store: BlobStore, limit_bytes: u64) -> Self {
        Self { store, usable: HashMap::new(), limit_bytes, written_bytes: 0, writes: 0 }
    }

    pub fn budget(&self) -> &Budget {
        self.store.budget()
    }

    pub fn lend(&mut self, blob: &Blob) {
        self.usable.entry(blob.id()).or_insert_with(|| blob.clone());
    }

    pub fn find(&self, id: u64) -> Option<&Blob> {
        self.usable.get(&id)
    }

    /// Frees each blob that the batch wrote and no value kept.
    pub fn end_batch(&mut self) {
        self.usable.clear();
        self.usable.shrink_to(KEPT_CAPACITY);
        (self.written_bytes, self.writes) = (0, 0);
    }

    fn get(&self, id: u64) -> Result<&Blob> {
        self.find(id).ok_or_else(|| {
            attempt_failure(format!(
                "the stage used blob {id}, which was neither received nor written in this batch"
            ))
        })
    }

    pub fn size(&self, id: u64) -> Result<u64> {
        Ok(self.get(id)?.len())
    }

    pub fn read(&self, id: u64, offset: u64, len: u64) -> Result<Bytes> {
        let blob = self.get(id)?;
        blob.read(offset, len).map_err(|error| match blob.is_spilled() {
            true => StageError::Fatal(format!("cannot read a spilled blob: {error}")).into(),
            false => attempt_failure(error.to_string()),
        })
    }

    /// Counts a write before its bytes are copied out of the guest.
    pub fn admit(&mut self, len: u64) -> Result<()> {
        self.written_bytes = self.written_bytes.saturating_add(len);
        self.writes += 1;
        let excess = if self.written_bytes > self.limit_bytes {
            format!("{} of blobs in one batch (`limits.blob_bytes`)", size(self.limit_bytes))
        } else if self.writes > MAX_WRITES {
            format!("{MAX_WRITES} blobs in one batch")
        } else {
            return Ok(());
        };
        Err(attempt_failure(format!("the stage wrote more than {excess}")))
    }

    pub fn write(&mut self, bytes: Vec<u8>) -> Result<u64> {
        let blob = self.store.write(bytes).map_err(|error| StageError::Fatal(error.to_string()))?;
        let id = blob.id();
        self.usable.insert(id, blob);
        Ok(id)
    }
}
