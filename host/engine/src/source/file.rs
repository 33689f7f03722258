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

use super::{Emit, Found, Input};
use crate::compression::Compression;
use crate::store::{Blocks, Cursor, Object};

pub(crate) struct Listed {
    /// An absolute path or a URL.
    pub(super) location: PathBuf,
    pub(super) name: String,
    pub(super) stem: String,
    pub(super) content: Result<Content, String>,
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

    pub(super) fn emit_unreadable(&self, cause: &str, emit: &mut Emit<'_>) -> ControlFlow<()> {
        let mut input = self.as_input();
        // Another cause is news, even about the same file.
        input.fingerprint += &format!(" {:x}", xxh3_64(cause.as_bytes()));
        emit(Found::Input { input, load: &mut || Err(format!("cannot read it: {cause}")) })
    }
}

impl Content {
    pub fn local(path: &Path) -> Result<Self, String> {
        let metadata = path.metadata().map_err(|error| error.to_string())?;
        if !metadata.is_file() {
            return Err("it is not a regular file".to_owned());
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

    /// But for a small object, nothing is read until a stage or a sink asks.
    pub fn blob(&self, range: Range<u64>, blobs: &BlobStore) -> Blob {
        let len = range.end - range.start;
        match &self.place {
            Place::Local(path) => blobs.file(path.clone(), range.start, len),
            Place::Remote(object) => {
                blobs.lazy(len, Arc::new(Blocks::of_blob(object, range, blobs.budget())))
            }
        }
    }

    /// The bytes as they are stored, and what their start says of their compression.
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

/// Tells how far a file has been read, from beneath whatever decodes it.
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
