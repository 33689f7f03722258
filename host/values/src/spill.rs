//! The spill file, which holds every blob that did not fit in the memory budget.
//!
//! The file has no name, so the system reclaims it however the process ends.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

/// Extents cover whole blocks, so that freeing one gives disk space back.
const BLOCK_BYTES: u64 = 4096;

pub(crate) struct Spill {
    folder: PathBuf,
    file: OnceLock<Arc<File>>,
    space: Mutex<Space>,
    written_bytes: AtomicU64,
}

impl Spill {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, file: OnceLock::new(), space: Mutex::default(), written_bytes: 0.into() }
    }

    pub fn written_bytes(&self) -> u64 {
        self.written_bytes.load(Relaxed)
    }

    pub fn live_bytes(&self) -> u64 {
        let space = self.space.lock();
        space.end - space.free_by_start.values().sum::<u64>()
    }

    pub fn write(self: &Arc<Self>, bytes: &[u8]) -> io::Result<Extent> {
        let explain = |error: io::Error| {
            let message = format!("cannot spill a blob to {}: {error}", self.folder.display());
            io::Error::new(error.kind(), message)
        };
        let file = self.file().map_err(explain)?;
        let len = (bytes.len() as u64).max(1).next_multiple_of(BLOCK_BYTES);
        let start = self.space.lock().take(len);
        let extent = Extent { spill: self.clone(), file, start, len };
        extent.file.write_all_at(bytes, start).map_err(explain)?;
        self.written_bytes.fetch_add(bytes.len() as u64, Relaxed);
        Ok(extent)
    }

    fn file(&self) -> io::Result<Arc<File>> {
        if let Some(file) = self.file.get() {
            return Ok(file.clone());
        }
        fs::create_dir_all(&self.folder)?;
        let file = tempfile::tempfile_in(&self.folder)?;
        Ok(self.file.get_or_init(|| Arc::new(file)).clone())
    }
}

/// A range of the spill file, freed on drop.
pub(crate) struct Extent {
    spill: Arc<Spill>,
    file: Arc<File>,
    start: u64,
    len: u64,
}

impl Extent {
    pub fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(into, self.start + offset)
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        // Errors are ignored here: they only leave the space in use until a later blob takes it.
        #[cfg(target_os = "linux")]
        {
            use rustix::fs::{FallocateFlags, fallocate};
            let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            let _ = fallocate(&*self.file, flags, self.start, self.len);
        }
        let mut space = self.spill.space.lock();
        let end = space.end;
        space.give_back(self.start, self.len);
        if space.end < end {
            let _ = self.file.set_len(space.end);
        }
    }
}

/// A best-fit allocator of file ranges, which merges free neighbours.
#[derive(Default)]
struct Space {
    end: u64,
    free_by_start: BTreeMap<u64, u64>,
    free_by_len: BTreeSet<(u64, u64)>,
}

impl Space {
    fn take(&mut self, len: u64) -> u64 {
        let Some(&(free_len, start)) = self.free_by_len.range((len, 0)..).next() else {
            self.end += len;
            return self.end - len;
        };
        self.unlist(start, free_len);
        if free_len > len {
            self.list(start + len, free_len - len);
        }
        start
    }

    fn give_back(&mut self, mut start: u64, mut len: u64) {
        if let Some((&before, &before_len)) = self.free_by_start.range(..start).next_back()
            && before + before_len == start
        {
            self.unlist(before, before_len);
            (start, len) = (before, len + before_len);
        }
        if let Some(&after_len) = self.free_by_start.get(&(start + len)) {
            self.unlist(start + len, after_len);
            len += after_len;
        }
        if start + len == self.end {
            self.end = start;
        } else {
            self.list(start, len);
        }
    }

    fn list(&mut self, start: u64, len: u64) {
        self.free_by_start.insert(start, len);
        self.free_by_len.insert((len, start));
    }

    fn unlist(&mut self, start: u64, len: u64) {
        self.free_by_start.remove(&start);
        self.free_by_len.remove(&(len, start));
    }
}
