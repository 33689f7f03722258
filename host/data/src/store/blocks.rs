//! Reads an object in blocks and keeps the latest, so that many small reads cost few requests.

use std::collections::VecDeque;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use rayorch_values::{BlobSource, Budget, Bytes, Charge};

use super::{Object, Task};

const KEPT_BYTES: u64 = 64 << 20;
const LARGE_BLOCK_BYTES: u64 = 8 << 20;
/// For a reader that follows many columns at once.
const SMALL_BLOCK_BYTES: u64 = 1 << 20;
/// Up to this size, waiting for an object costs more than fetching one in vain.
const LARGEST_AHEAD_BYTES: u64 = 1 << 20;

pub struct Blocks {
    object: Object,
    /// The part of the object that offsets count from.
    range: Range<u64>,
    block_bytes: u64,
    most: usize,
    budget: Budget,
    /// The cached blocks with their numbers, the most recently used last.
    kept: Mutex<VecDeque<(u64, Bytes, Charge)>>,
    /// The download of a small object that was started in advance.
    ahead: Mutex<Option<(Task<Bytes>, Charge)>>,
}

/// Reads blocks as a file.
pub struct Cursor {
    blocks: Arc<Blocks>,
    position: u64,
}

impl Blocks {
    /// For a blob, which stages may read again. A small object is fetched at once, so that no
    /// core waits for it.
    pub fn of_blob(object: &Object, range: Range<u64>, budget: &Budget) -> Self {
        let is_small =
            range == (0..object.size) && (1..=LARGEST_AHEAD_BYTES).contains(&object.size);
        let ahead = (is_small && budget.used() < budget.limit() / 4)
            .then(|| (object.read_ahead(), budget.charge(object.size)));
        Self { ahead: Mutex::new(ahead), ..Self::of_range(object, range, budget) }
    }

    fn of_range(object: &Object, range: Range<u64>, budget: &Budget) -> Self {
        Self {
            object: object.clone(),
            range,
            block_bytes: LARGE_BLOCK_BYTES,
            most: (KEPT_BYTES / LARGE_BLOCK_BYTES) as usize,
            budget: budget.clone(),
            kept: Mutex::default(),
            ahead: Mutex::default(),
        }
    }

    /// For one pass from start to end.
    pub fn in_order(object: &Object) -> Self {
        Self { most: 1, ..Self::of_range(object, 0..object.size, &Budget::new(u64::MAX)) }
    }

    pub fn scattered(object: &Object) -> Self {
        let most = (KEPT_BYTES / SMALL_BLOCK_BYTES) as usize;
        match object.size <= LARGE_BLOCK_BYTES {
            true => Self::in_order(object),
            false => Self { most, block_bytes: SMALL_BLOCK_BYTES, ..Self::in_order(object) },
        }
    }

    pub fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// The bytes from `offset` to the end of its block.
    fn rest_of_block(&self, offset: u64) -> io::Result<Bytes> {
        if offset >= self.size() {
            return Ok(Bytes::new());
        }
        let number = offset / self.block_bytes;
        let mut kept = self.kept.lock();
        let found = kept.iter().position(|block| block.0 == number).and_then(|at| kept.remove(at));
        let block = match found {
            Some(block) => block,
            None => {
                let crowded = self.budget.used() > self.budget.limit() / 2;
                let spare = kept.len().saturating_sub(if crowded { 0 } else { self.most - 1 });
                kept.drain(..spare);
                let start = self.range.start + number * self.block_bytes;
                let bytes = match self.ahead.lock().take() {
                    Some((fetching, _charge)) => fetching.wait()?,
                    None => {
                        self.object.read(start..self.range.end.min(start + self.block_bytes))?
                    }
                };
                let charge = self.budget.charge(bytes.len() as u64);
                (number, bytes, charge)
            }
        };
        let rest = block.1.slice((offset % self.block_bytes) as usize..);
        kept.push_back(block);
        Ok(rest)
    }
}

impl BlobSource for Blocks {
    fn read(&self, offset: u64, len: u64) -> io::Result<Bytes> {
        if offset.saturating_add(len) > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (first, len) = (self.rest_of_block(offset)?, len as usize);
        if first.len() >= len {
            return Ok(first.slice(..len));
        }
        let mut joined = Vec::with_capacity(len);
        joined.extend_from_slice(&first);
        while joined.len() < len {
            let next = self.rest_of_block(offset + joined.len() as u64)?;
            joined.extend_from_slice(&next[..next.len().min(len - joined.len())]);
        }
        Ok(joined.into())
    }
}

impl Cursor {
    pub fn new(blocks: impl Into<Arc<Blocks>>, position: u64) -> Self {
        Self { blocks: blocks.into(), position }
    }
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = Read::read(&mut &self.blocks.rest_of_block(self.position)?[..], buffer)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.blocks.size().checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
