//! Makes blobs: gives each its id and decides where its bytes stay.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::blob::{FileRange, Place};
use crate::spill::Spill;
use crate::{Blob, BlobSource, Budget};

/// The low bits of an id are a serial number. The rest name the node that made the blob.
const SERIAL_BITS: u32 = 48;
/// What the budget is charged for a blob in memory, on top of its bytes.
const OVERHEAD_BYTES: u64 = 128;

/// Shared by all stores, so that no two blobs of one process have the same id.
static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);

#[derive(Clone)]
pub struct BlobStore {
    budget: Budget,
    spill: Arc<Spill>,
    node: u16,
}

impl BlobStore {
    /// `spill_dir` is created when the first blob spills.
    pub fn new(budget: Budget, spill_dir: PathBuf) -> Self {
        Self { budget, spill: Arc::new(Spill::new(spill_dir)), node: 0 }
    }

    /// The same store, making ids that carry `node` in their top 16 bits.
    #[must_use]
    pub fn with_node(self, node: u16) -> Self {
        Self { node, ..self }
    }

    /// The node that made the blob `id`.
    pub fn node_of(id: u64) -> u16 {
        (id >> SERIAL_BITS) as u16
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// All bytes spilled so far, freed or not.
    pub fn spilled_bytes(&self) -> u64 {
        self.spill.written_bytes()
    }

    /// The disk space that spilled blobs hold now.
    pub fn disk_bytes(&self) -> u64 {
        self.spill.live_bytes()
    }

    /// Keeps `bytes` in memory if the budget has room, and on disk otherwise.
    pub fn write(&self, mut bytes: Vec<u8>) -> io::Result<Blob> {
        let len = bytes.len() as u64;
        let place = match self.budget.try_charge(len + OVERHEAD_BYTES) {
            Some(charge) => {
                bytes.shrink_to_fit();
                Place::Memory { bytes: bytes.into(), _charge: charge }
            }
            None => Place::Spilled(self.spill.write(&bytes)?),
        };
        Ok(Blob::new(self.next_id(), len, place))
    }

    /// A range of a file, read only when asked. Reading fails if the file has changed since now.
    pub fn file(&self, path: PathBuf, offset: u64, len: u64) -> Blob {
        Blob::new(self.next_id(), len, Place::File(FileRange::new(path, offset)))
    }

    /// A new blob whose bytes `source` supplies when asked.
    pub fn lazy(&self, len: u64, source: Arc<dyn BlobSource>) -> Blob {
        self.adopt(self.next_id(), len, source)
    }

    /// A blob whose id was made elsewhere. `source` is dropped with the last reference.
    pub fn adopt(&self, id: u64, len: u64, source: Arc<dyn BlobSource>) -> Blob {
        Blob::new(id, len, Place::Adopted(source))
    }

    fn next_id(&self) -> u64 {
        u64::from(self.node) << SERIAL_BITS | NEXT_SERIAL.fetch_add(1, Relaxed)
    }
}
