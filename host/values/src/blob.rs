//! Blobs: immutable bytes with an id, kept in memory, in a file or by a [`BlobSource`].

use std::fs::{File, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;
use std::{fmt, fs};

use bytes::Bytes;

use crate::Charge;
use crate::spill::Extent;

/// How much of a blob that is not in memory is copied at a time.
const CHUNK_BYTES: u64 = 1 << 20;

/// Supplies on demand the bytes of a blob that is kept elsewhere, such as on another machine.
pub trait BlobSource: Send + Sync {
    /// Exactly `len` bytes from `offset`. The range lies within the blob.
    fn read(&self, offset: u64, len: u64) -> io::Result<Bytes>;
}

/// A reference to immutable bytes, which are freed with the last reference.
#[derive(Clone)]
pub struct Blob(Arc<Shared>);

struct Shared {
    id: u64,
    len: u64,
    place: Place,
}

pub(crate) enum Place {
    Memory { bytes: Bytes, _charge: Charge },
    Spilled(Extent),
    File(FileRange),
    Adopted(Arc<dyn BlobSource>),
}

impl Blob {
    /// Looks `id` up among blobs that are sorted by id.
    pub(crate) fn find(sorted: &[Self], id: u64) -> Option<&Self> {
        sorted.get(sorted.binary_search_by_key(&id, Self::id).ok()?)
    }

    pub(crate) fn new(id: u64, len: u64, place: Place) -> Self {
        Self(Arc::new(Shared { id, len, place }))
    }

    pub fn id(&self) -> u64 {
        self.0.id
    }

    pub fn len(&self) -> u64 {
        self.0.len
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the bytes are in the spill file.
    pub fn is_spilled(&self) -> bool {
        matches!(self.0.place, Place::Spilled(_))
    }

    /// The path, offset and length of a blob that is a range of a file.
    pub fn file_range(&self) -> Option<(&Path, u64, u64)> {
        match &self.0.place {
            Place::File(file) => Some((&file.path, file.offset, self.len())),
            _ => None,
        }
    }

    /// Up to `len` bytes from `offset`: fewer only where the blob ends.
    pub fn read(&self, offset: u64, len: u64) -> io::Result<Bytes> {
        let offset = offset.min(self.len());
        let len = len.min(self.len() - offset);
        match &self.0.place {
            Place::Memory { bytes, .. } => {
                Ok(bytes.slice(offset as usize..(offset + len) as usize))
            }
            Place::Spilled(extent) => filled(len, |buffer| extent.read(offset, buffer)),
            Place::File(file) => file.read(offset, len).map_err(|error| {
                let message = format!("cannot read {}: {error}", file.path.display());
                io::Error::new(error.kind(), message)
            }),
            Place::Adopted(source) => match source.read(offset, len)? {
                bytes if bytes.len() as u64 == len => Ok(bytes),
                bytes => Err(io::Error::other(format!(
                    "asked for {len} bytes of blob {} and got {}",
                    self.id(),
                    bytes.len()
                ))),
            },
        }
    }

    /// Writes all the bytes, holding little of them in memory at a time.
    pub fn write_to(&self, writer: &mut dyn Write) -> io::Result<()> {
        // An empty blob is read too, so that a vanished file is noticed.
        for offset in (0..self.len().max(1)).step_by(CHUNK_BYTES as usize) {
            writer.write_all(&self.read(offset, CHUNK_BYTES)?)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blob").field("id", &self.id()).field("len", &self.len()).finish()
    }
}

fn filled(len: u64, fill: impl FnOnce(&mut [u8]) -> io::Result<()>) -> io::Result<Bytes> {
    let mut buffer = vec![0; usize::try_from(len).map_err(io::Error::other)?];
    fill(&mut buffer)?;
    Ok(buffer.into())
}

/// Part of a file, which is opened for each read so that a blob holds no descriptor.
pub(crate) struct FileRange {
    path: PathBuf,
    offset: u64,
    /// The file's size and modification time when the blob was made. Reads fail if either has
    /// changed, because one id must always mean the same bytes.
    version: Option<Version>,
}

type Version = (u64, Option<SystemTime>);

fn version(metadata: &Metadata) -> Version {
    (metadata.len(), metadata.modified().ok())
}

impl FileRange {
    pub fn new(path: PathBuf, offset: u64) -> Self {
        let version = fs::metadata(&path).ok().as_ref().map(version);
        Self { path, offset, version }
    }

    fn read(&self, offset: u64, len: u64) -> io::Result<Bytes> {
        let file = File::open(&self.path)?;
        let metadata = file.metadata()?;
        let start = self.offset.saturating_add(offset);
        if Some(version(&metadata)) != self.version || start.saturating_add(len) > metadata.len() {
            return Err(io::Error::other("the file changed during the run"));
        }
        filled(len, |buffer| file.read_exact_at(buffer, start))
    }
}
