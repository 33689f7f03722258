//! A tensor that may have been left on the GPU that computed it.

use std::sync::Arc;

use ort::value::DynTensor;

use crate::gpu_memory::read_gpu;
use crate::{ElementType, InferError, Tensor};

/// An input or an output of [`Cache::compute`](crate::Cache::compute). Cloning copies no elements.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Operand {
    Cpu(Tensor),
    Gpu(GpuTensor),
}

pub type NamedOperand = (String, Operand);

#[derive(Debug, Clone)]
pub struct GpuTensor {
    pub(crate) element: ElementType,
    pub(crate) shape: Vec<u32>,
    pub(crate) bytes: usize,
    pub(crate) gpu: usize,
    pub(crate) value: Arc<DynTensor>,
}

impl Operand {
    pub fn element(&self) -> ElementType {
        match self {
            Self::Cpu(tensor) => tensor.element,
            Self::Gpu(tensor) => tensor.element,
        }
    }

    pub fn shape(&self) -> &[u32] {
        match self {
            Self::Cpu(tensor) => &tensor.shape,
            Self::Gpu(tensor) => &tensor.shape,
        }
    }

    pub fn size_bytes(&self) -> usize {
        match self {
            Self::Cpu(tensor) => tensor.data.len(),
            Self::Gpu(tensor) => tensor.bytes,
        }
    }

    /// The tensor in host memory. This copies it if it is on a GPU.
    pub fn read(&self) -> Result<Tensor, InferError> {
        let GpuTensor { element, shape, bytes, gpu, value } = match self {
            Self::Cpu(tensor) => return Ok(tensor.clone()),
            Self::Gpu(tensor) => tensor,
        };
        // SAFETY: the value holds that many bytes on that GPU, and the run that wrote them is over.
        let data = unsafe { read_gpu(*gpu, value.data_ptr().cast(), *bytes) }?;
        Ok(Tensor { element: *element, shape: shape.clone(), data: data.into() })
    }
}

impl From<Tensor> for Operand {
    fn from(tensor: Tensor) -> Self {
        Self::Cpu(tensor)
    }
}
