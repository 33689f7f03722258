//! One block of zeros on a device. It goes back to the system when it is dropped, so a run's
//! memory does not creep up however the sizes of its caches vary.

use std::ptr;

use rustix::mm::{self, MapFlags, ProtFlags};

use crate::gpu_memory::{GpuMemory, Move};
use crate::{ByteSize, InferError, InferErrorKind};

pub(super) enum Memory {
    Cpu(Pages),
    Gpu(GpuMemory),
}

impl Memory {
    /// The block is aligned to at least 256 bytes.
    pub fn zeroed(gpu: Option<usize>, bytes: usize) -> Result<Self, InferError> {
        match gpu {
            Some(ordinal) => GpuMemory::zeroed(ordinal, bytes).map(Self::Gpu),
            None => Pages::zeroed(bytes).map(Self::Cpu),
        }
    }

    pub fn start(&self) -> *mut u8 {
        match self {
            Self::Cpu(pages) => pages.start,
            Self::Gpu(memory) => memory.start(),
        }
    }

    /// # Safety
    ///
    /// The two ranges of each move must be apart and within the block, which nothing else may be
    /// using.
    pub unsafe fn copy(&self, moves: &[Move]) -> Result<(), InferError> {
        let start = match self {
            // SAFETY: the caller makes the same promises.
            Self::Gpu(memory) => return unsafe { memory.copy(moves) },
            Self::Cpu(pages) => pages.start,
        };
        for &Move { from, to, bytes } in moves {
            // SAFETY: the caller vouches for the ranges.
            unsafe { ptr::copy_nonoverlapping(start.add(from), start.add(to), bytes) };
        }
        Ok(())
    }
}

/// The kernel zeroes each page when it is first touched, so room that stays unused costs nothing.
pub(super) struct Pages {
    start: *mut u8,
    bytes: usize,
}

// SAFETY: the mapping belongs to no thread, and only unsafe code can reach what is in it.
unsafe impl Send for Pages {}
// SAFETY: as above.
unsafe impl Sync for Pages {}

impl Pages {
    fn zeroed(bytes: usize) -> Result<Self, InferError> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel chooses the address, so nothing that exists is replaced.
        let start =
            unsafe { mm::mmap_anonymous(ptr::null_mut(), bytes, access, MapFlags::PRIVATE) };
        start.map(|start| Self { start: start.cast(), bytes }).map_err(|error| {
            let problem = format!("cannot allocate a cache of {}: {error}", ByteSize(bytes as u64));
            InferError::new(InferErrorKind::OutOfMemory, problem)
        })
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and it is not used again.
        let _ = unsafe { mm::munmap(self.start.cast(), self.bytes) };
    }
}
