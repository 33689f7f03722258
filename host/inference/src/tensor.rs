//! Tensors in host memory. Cloning one, or handing it to the runtime, copies no elements.

use bytes::Bytes;

use crate::InferError;

/// The element types of wasi-nn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ElementType {
    F16,
    F32,
    F64,
    Bf16,
    U8,
    I32,
    I64,
}

impl ElementType {
    pub fn size_bytes(self) -> usize {
        match self {
            Self::U8 => 1,
            Self::F16 | Self::Bf16 => 2,
            Self::F32 | Self::I32 => 4,
            Self::F64 | Self::I64 => 8,
        }
    }
}

/// Little-endian elements in row-major order.
///
/// wasi-nn's constructor cannot fail, so the data is checked against the shape only on use.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tensor {
    pub element: ElementType,
    pub shape: Vec<u32>,
    pub data: Bytes,
}

pub type NamedTensor = (String, Tensor);

impl Tensor {
    pub(crate) fn check(&self, name: &str) -> Result<(), InferError> {
        const MAX_RANK: usize = 64;
        let Self { element, shape, data } = self;
        if shape.len() > MAX_RANK {
            return Err(InferError::invalid(format!(
                "input `{name}` has over {MAX_RANK} dimensions"
            )));
        }
        let needed_bytes = shape
            .iter()
            .try_fold(element.size_bytes(), |bytes, &size| bytes.checked_mul(size as usize));
        if needed_bytes == Some(data.len()) {
            return Ok(());
        }
        Err(InferError::invalid(format!(
            "input `{name}` has {} bytes, which is not a {element:?} tensor of shape {shape:?}",
            data.len()
        )))
    }

    /// Copies the data if its address is not a multiple of the element size, which is rare.
    pub(crate) fn aligned(self) -> Self {
        let align = self.element.size_bytes();
        if self.data.is_empty() || self.data.as_ptr().addr().is_multiple_of(align) {
            return self;
        }
        let mut buffer = Vec::<u8>::with_capacity(self.data.len() + align);
        let padding = buffer.as_ptr().addr().wrapping_neg() % align;
        buffer.resize(padding, 0);
        buffer.extend_from_slice(&self.data);
        Self { data: Bytes::from(buffer).slice(padding..), ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_misaligned_tensor_is_moved() {
        for offset in 0..8 {
            let data = Bytes::from_iter(0..24).slice(offset..offset + 16);
            let tensor = Tensor { element: ElementType::I64, shape: vec![2], data };
            let aligned = tensor.clone().aligned();
            assert_eq!((aligned.data.as_ptr().addr() % 8, aligned), (0, tensor));
        }
    }
}
