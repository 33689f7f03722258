//! One listed file, on this machine or in a store.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::{ControlFlow, Range};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use rayorch_values::{Blob, BlobStore};
use xxhash_rust::xxh3::xxh3_64;

use super::{Emit, Found, ReadError};
use crate::compression::Compression;
use crate::input::Input;
use crate::store::{Blocks, Cursor, Object};

pub struct Listed {
    /// An absolute path or a URL.
    pub(super) location: PathBuf,
    pub(super) name: String,
    pub(super) stem: String,
    pub(super) content: io::Result<Content>,
}

pub(super) struct Content {
    pub place: Place,
    pub size: u64,
    pub fingerprint: String,
}

pub(super) enum Place {
    Local(PathBuf),
    Remote(Object),
}

pub(super) trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

impl Listed {
    pub fn size(&self) -> u64 {
        self.content.as_ref().map_or(0, |content| content.size)
    }

    pub(super) fn as_input(&self) -> Input {
        let fingerprint = self.content.as_ref().map_or("unreadable", |found| &found.fingerprint);
        Input {
            location: self.location.clone().into(),
            row: 0,
            name: self.name.clone(),
            stem: self.stem.clone(),
            fingerprint: fingerprint.to_owned(),
        }
    }

    /// Emits the file as one input that fails with `cause`.
    pub(super) fn emit_unreadable(
        &self,
        cause: impl ToString,
        emit: &mut Emit<'_>,
    ) -> ControlFlow<()> {
        let (mut input, cause) = (self.as_input(), cause.to_string());
        // With the cause in the fingerprint, a file that fails for a new reason is reported again.
        input.fingerprint += &format!(" {:x}", xxh3_64(cause.as_bytes()));
        let load = &mut || Err(ReadError::malformed(&cause).at("cannot read it".to_owned()));
        emit(Found::Input { input, load })
    }
}

impl Content {
    pub fn local(path: &Path) -> io::Result<Self> {
        let metadata = path.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let (size, seconds, nanoseconds) =
            (metadata.len(), metadata.mtime(), metadata.mtime_nsec());
        let fingerprint = format!("{size}@{seconds}.{nanoseconds}");
        Ok(Self { place: Place::Local(path.to_owned()), size, fingerprint })
    }

    pub fn remote(object: Object) -> Self {
        let fingerprint = format!("{}@{}", object.size, object.version);
        Self { size: object.size, fingerprint, place: Place::Remote(object) }
    }

    /// Nothing is read until a stage or a sink asks, except that a small object is prefetched.
    pub fn blob(&self, range: Range<u64>, blobs: &BlobStore) -> Blob {
        let len = range.end - range.start;
        match &self.place {
            Place::Local(path) => blobs.file(path.clone(), range.start, len),
            Place::Remote(object) => {
                blobs.lazy(len, Arc::new(Blocks::of_blob(object, range, blobs.budget())))
            }
        }
    }

    /// Opens the stored bytes, and detects their compression from the first few.
    pub fn open(&self) -> io::Result<(Box<dyn Seekable>, Compression)> {
        let mut file: Box<dyn Seekable> = match &self.place {
            Place::Local(path) => Box::new(File::open(path)?),
            Place::Remote(object) => Box::new(Cursor::new(Blocks::in_order(object), 0)),
        };
        let mut start = Vec::new();
        file.by_ref().take(10).read_to_end(&mut start)?;
        file.rewind()?;
        Ok((file, Compression::of_start(&start)?))
    }
}

/// Counts the bytes read from a file before any decompression, to measure progress.
pub(super) struct Metered<R> {
    pub inner: R,
    pub read_bytes: Rc<Cell<u64>>,
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.read_bytes.update(|bytes| bytes + count as u64);
        Ok(count)
    }
}
