//! Large payloads, which stay in the host until a stage reads them.

use std::fmt;
use std::io::{self, BufRead, Read, Seek, SeekFrom};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

#[cfg(target_arch = "wasm32")]
use crate::bindings::rayorch::stage::blobs as store;
use crate::codec::BLOB_NAME;

/// Bytes held by the host. Passing a blob on copies nothing.
///
/// A blob can be used only until the batch that received or wrote it returns. One id always means
/// the same bytes, so a stage may use the id as the key of a cache that it keeps between batches.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Blob(u64);

impl Blob {
    /// Copies `bytes` into a new blob in the host.
    pub fn write(bytes: &[u8]) -> Self {
        Self(store::write(bytes))
    }

    /// Wraps an id from [`Blob::id`]. Using a blob that the current batch neither received nor
    /// wrote traps.
    pub fn from_id(id: u64) -> Self {
        Self(id)
    }

    pub fn id(self) -> u64 {
        self.0
    }

    pub fn size(self) -> u64 {
        store::size(self.0)
    }

    /// Up to `length` bytes from `offset`; fewer only at the end of the blob.
    pub fn read(self, offset: u64, length: usize) -> Vec<u8> {
        let left = self.size().saturating_sub(offset);
        let length = u32::try_from(left.min(length as u64)).unwrap_or(u32::MAX);
        let mut bytes = Vec::new();
        while bytes.len() < length as usize {
            let done = bytes.len() as u32;
            let part = store::read(self.0, offset + u64::from(done), length - done);
            if part.is_empty() {
                break;
            } else if bytes.is_empty() {
                bytes = part;
            } else {
                bytes.extend(part);
            }
        }
        bytes
    }

    pub fn read_all(self) -> Vec<u8> {
        self.read(0, usize::MAX)
    }

    /// A buffered `Read + Seek` view, for blobs that should not be in memory at once.
    pub fn reader(self) -> BlobReader {
        BlobReader { blob: self, size: self.size(), position: 0, window: Vec::new(), start: 0 }
    }
}

impl Serialize for Blob {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(BLOB_NAME, &self.0)
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;

        impl<'de> de::Visitor<'de> for Visitor {
            type Value = Blob;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("a blob")
            }

            fn visit_newtype_struct<D: Deserializer<'de>>(self, id: D) -> Result<Blob, D::Error> {
                u64::deserialize(id).map(Blob)
            }
        }

        // Not `deserialize_newtype_struct`: inside an untagged enum, serde would then accept a
        // plain integer as a blob.
        deserializer.deserialize_any(Visitor)
    }
}

/// See [`Blob::reader`].
#[derive(Debug, Clone)]
pub struct BlobReader {
    blob: Blob,
    size: u64,
    position: u64,
    window: Vec<u8>,
    /// The offset of `window` in the blob.
    start: u64,
}

impl BlobReader {
    const WINDOW_BYTES: usize = 64 << 10;

    fn window(&mut self, wanted: usize) -> &[u8] {
        if !(self.start..self.start + self.window.len() as u64).contains(&self.position) {
            self.window = self.blob.read(self.position, wanted.max(Self::WINDOW_BYTES));
            self.start = self.position;
        }
        &self.window[(self.position - self.start) as usize..]
    }
}

impl Read for BlobReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.window(buffer.len()).read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for BlobReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        Ok(self.window(0))
    }

    fn consume(&mut self, count: usize) {
        self.position += count as u64;
    }
}

impl Seek for BlobReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(delta) => self.size.checked_add_signed(delta),
            SeekFrom::Current(delta) => self.position.checked_add_signed(delta),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// Stands in for the host in native unit tests.
#[cfg(not(target_arch = "wasm32"))]
mod store {
    use std::sync::{Mutex, MutexGuard, PoisonError};

    fn blobs() -> MutexGuard<'static, Vec<Vec<u8>>> {
        static BLOBS: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());
        BLOBS.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn write(bytes: &[u8]) -> u64 {
        let mut blobs = blobs();
        blobs.push(bytes.to_vec());
        blobs.len() as u64 - 1
    }

    pub fn size(id: u64) -> u64 {
        blobs()[id as usize].len() as u64
    }

    pub fn read(id: u64, offset: u64, length: u32) -> Vec<u8> {
        blobs()[id as usize][offset as usize..][..length as usize].to_vec()
    }
}
