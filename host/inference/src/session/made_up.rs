//! Inputs for a trial inference, which shows whether a device works before any real input meets it.

use ort::value::Outlet;

use super::Session;
use super::bound::PAST;
use super::run::element_of;
use crate::{NamedTensor, Tensor};

const LARGEST_INPUT_BYTES: usize = 256 << 20;

impl Session {
    /// Zeros for each input but the state. `size` chooses a size that the model leaves open, from
    /// the input's name and the axis. Returns `None` if an input is no tensor, or would be huge.
    pub fn made_up_inputs(&self, size: impl Fn(&str, usize) -> u32) -> Option<Vec<NamedTensor>> {
        let zeros = |outlet: &Outlet| {
            let name = outlet.name();
            let (element, _) = element_of(name, outlet.dtype().tensor_type()).ok()?;
            let declared = outlet.dtype().tensor_shape()?.iter().enumerate();
            let shape: Vec<u32> = declared
                .map(|(axis, &fixed)| u32::try_from(fixed).unwrap_or_else(|_| size(name, axis)))
                .collect();
            let bytes = shape
                .iter()
                .try_fold(element.size_bytes(), |bytes, &size| bytes.checked_mul(size as usize))
                .filter(|&bytes| bytes <= LARGEST_INPUT_BYTES)?;
            Some((name.to_owned(), Tensor { element, shape, data: vec![0; bytes].into() }))
        };
        self.inner.inputs().iter().filter(|it| !it.name().starts_with(PAST)).map(zeros).collect()
    }
}
