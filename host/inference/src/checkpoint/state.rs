//! The state tensors of one cache, side by side in one block of memory.
//!
//! Rows are each tensor's first axis, so a range of rows is a tensor in its own right.

use std::ops::Range;

use rayorch_graphs::{Precision, State};

use super::memory::Memory;
use crate::gpu_memory::Move;
use crate::session::StateView;
use crate::{InferError, InferErrorKind};

/// What CUDA's allocator guarantees, and so what its kernels may assume.
const ALIGNMENT_BYTES: usize = 256;

/// What one row takes in all the tensors together.
pub(super) fn row_bytes(state: &[State], precision: Precision, tokens: u32) -> u64 {
    let each = state.iter().map(|tensor| tensor_row_bytes(tensor, precision, tokens));
    each.fold(0, u64::saturating_add)
}

fn tensor_row_bytes(tensor: &State, precision: Precision, tokens: u32) -> u64 {
    tensor.row_shape(tokens.into()).into_iter().fold(precision.bytes(), u64::saturating_mul)
}

pub(super) struct Tensors {
    memory: Memory,
    places: Vec<Place>,
    pub rows: u32,
}

struct Place {
    name: String,
    offset: usize,
    row_bytes: usize,
    row_shape: [i64; 3],
}

impl Tensors {
    pub fn zeroed(
        state: &[State],
        precision: Precision,
        gpu: Option<usize>,
        [rows, tokens]: [u32; 2],
    ) -> Result<Self, InferError> {
        let (mut places, mut end) = (Vec::new(), 0_usize);
        for tensor in state {
            let row_bytes = tensor_row_bytes(tensor, precision, tokens) as usize;
            let row_shape = tensor.row_shape(tokens.into()).map(|size| size as i64);
            places.push(Place { name: tensor.name.clone(), offset: end, row_bytes, row_shape });
            end = (row_bytes.checked_mul(rows as usize))
                .and_then(|bytes| end.checked_add(bytes)?.checked_next_multiple_of(ALIGNMENT_BYTES))
                .ok_or_else(|| {
                    InferError::new(InferErrorKind::OutOfMemory, "the cache is too large")
                })?;
        }
        Ok(Self { memory: Memory::zeroed(gpu, end)?, places, rows })
    }

    /// Refuses rows that are none, or not all there.
    pub fn range(&self, first: u32, count: u32) -> Result<Range<usize>, InferError> {
        let (first, end, rows) = (first as usize, first as usize + count as usize, self.rows);
        if count == 0 || end > rows as usize {
            let problem = format!("rows {first}..{end} are not some of the cache's {rows}");
            return Err(InferError::invalid(problem));
        }
        Ok(first..end)
    }

    pub fn views(&self, first: u32, count: u32) -> Result<Vec<StateView<'_>>, InferError> {
        let rows = self.range(first, count)?;
        let views = self.places.iter().map(|Place { name, offset, row_bytes, row_shape }| {
            let [heads, tokens, head_size] = *row_shape;
            StateView {
                name,
                data: self.memory.start().wrapping_add(offset + rows.start * row_bytes),
                bytes: rows.len() * row_bytes,
                shape: [count.into(), heads, tokens, head_size],
            }
        });
        Ok(views.collect())
    }

    /// # Safety
    ///
    /// Nothing else may be using the tensors.
    pub unsafe fn copy_row(&self, source: u32, target: u32) -> Result<(), InferError> {
        let (source, target) = (self.range(source, 1)?.start, self.range(target, 1)?.start);
        if source == target {
            return Ok(());
        }
        let row = |&Place { offset, row_bytes: bytes, .. }: &Place| Move {
            from: offset + source * bytes,
            to: offset + target * bytes,
            bytes,
        };
        // SAFETY: they are two different rows of each tensor, and the caller has sole use of them.
        unsafe { self.memory.copy(&self.places.iter().map(row).collect::<Vec<_>>()) }
    }
}
