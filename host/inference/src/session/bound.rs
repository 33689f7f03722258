//! One inference whose state is bound to memory that the caller keeps, through an I/O binding.
//!
//! Binding the input `past.NAME` and the output `present.NAME` to the same memory makes the
//! attention operator append to it in place, where it would otherwise copy it for each token.

use std::ptr;
use std::sync::Arc;

use ort::memory::{AllocationDevice, Allocator, AllocatorType, MemoryInfo, MemoryType};
use ort::session::IoBinding;
use ort::value::{DynValue, Outlet, TensorElementType};
use ort::{AsPointer, Error};

use super::Session;
use super::run::{borrow, c_name, element_of, examine, input, output, own};
use crate::stop::StopFlag;
use crate::{GpuTensor, InferError, InferErrorKind, NamedOperand, Operand};

pub(super) const PAST: &str = "past.";
const PRESENT: &str = "present.";

/// Some rows of one state tensor.
pub(crate) struct StateView<'a> {
    pub name: &'a str,
    pub data: *mut u8,
    pub bytes: usize,
    pub shape: [i64; 4],
}

impl Session {
    /// Returns the outputs that are not state. On a GPU, those of floating-point numbers stay
    /// there. Integers are ids and counts, which the caller is about to read.
    ///
    /// # Safety
    ///
    /// Each view must be aligned memory on the session's device, which nothing else uses until this
    /// returns. Inputs by which an operator indexes the state unchecked must be within it.
    pub unsafe fn run_bound(
        &self,
        mut given: Vec<NamedOperand>,
        state: &[StateView<'_>],
        flag: &StopFlag,
    ) -> Result<Vec<NamedOperand>, InferError> {
        let (cpu, device) = (MemoryInfo::default(), self.memory()?);
        // These hold what the binding points to, so they are declared first, to be dropped last.
        let (mut on_cpu, mut on_gpu, mut views) = (Vec::new(), Vec::new(), Vec::new());
        let mut binding = Binding(self.inner.create_binding()?);
        let view = |outlet: &Outlet, name: &str| {
            let view = state.iter().find(|view| view.name == name).ok_or_else(|| {
                InferError::invalid_model(format!("the cache has no state `{name}`"))
            })?;
            let (_, element) = element_of(name, outlet.dtype().tensor_type())?;
            // SAFETY: the caller vouches for the memory.
            unsafe { borrow(&device, view.data, view.bytes, &view.shape, element) }
        };

        self.check_names(&given)?;
        for outlet in self.inner.inputs() {
            if let Some(name) = outlet.name().strip_prefix(PAST) {
                let value = view(outlet, name)?;
                binding.input(outlet, &value)?;
                views.push(value);
                continue;
            }
            let position = given.iter().position(|(name, _)| name == outlet.name());
            let missing = || InferError::invalid(format!("input `{}` is missing", outlet.name()));
            match given.swap_remove(position.ok_or_else(missing)?).1 {
                Operand::Gpu(tensor) if Some(tensor.gpu) == self.gpu => {
                    binding.input(outlet, &*tensor.value)?;
                    on_gpu.push(tensor);
                }
                elsewhere => {
                    let bound = input(outlet, elsewhere.read()?)?;
                    binding.input(outlet, &bound.value)?;
                    on_cpu.push(bound);
                }
            }
        }
        let stays_on = |outlet: &Outlet| {
            self.gpu.filter(|_| outlet.dtype().tensor_type() == Some(TensorElementType::Float32))
        };
        for outlet in self.inner.outputs() {
            if let Some(name) = outlet.name().strip_prefix(PRESENT) {
                let value = view(outlet, name)?;
                binding.output(outlet, &value)?;
                views.push(value);
            } else {
                let memory = if stays_on(outlet).is_some() { &device } else { &cpu };
                binding.0.bind_output_to_device(outlet.name(), memory)?;
            }
        }

        // SAFETY: all that is bound outlives the call. ONNX Runtime allows concurrent runs of a CPU
        // session, each with its own binding; a GPU session has a single thread. The call returns
        // once the device has finished.
        let status = unsafe {
            Error::result_from_status((ort::api().RunWithBinding)(
                self.inner.ptr().cast_mut(),
                flag.options.ptr(),
                binding.0.ptr(),
            ))
        };
        if let Err(error) = status {
            flag.check()?;
            return Err(error.into());
        }
        let outputs = self.inner.outputs().iter().zip(binding.outputs()?);
        let hand_over = |(outlet, value): (&Outlet, _)| match stays_on(outlet) {
            None => output(outlet.name(), value, &on_cpu).map(|(name, it)| (name, it.into())),
            Some(gpu) => {
                let (element, shape, elements) = examine(outlet.name(), value)?;
                let (value, bytes) = (Arc::new(elements.value), elements.length);
                let tensor = GpuTensor { element, shape, bytes, gpu, value };
                Ok((outlet.name().to_owned(), Operand::Gpu(tensor)))
            }
        };
        outputs.filter(|(outlet, _)| !outlet.name().starts_with(PRESENT)).map(hand_over).collect()
    }

    fn check_names(&self, given: &[NamedOperand]) -> Result<(), InferError> {
        let names =
            || self.inner.inputs().iter().map(Outlet::name).filter(|it| !it.starts_with(PAST));
        for (position, (name, _)) in given.iter().enumerate() {
            if !names().any(|known| known == name) {
                let known = names().collect::<Vec<_>>().join("`, `");
                let problem = format!("the graph has no input `{name:.80}`; it takes `{known}`");
                return Err(InferError::invalid(problem));
            }
            if given[..position].iter().any(|(earlier, _)| earlier == name) {
                return Err(InferError::invalid(format!("input `{name}` is given twice")));
            }
        }
        Ok(())
    }

    fn memory(&self) -> Result<MemoryInfo<'static>, InferError> {
        let (kind, ordinal) = match self.gpu {
            Some(ordinal) => (AllocationDevice::CUDA, ordinal as i32),
            None => (AllocationDevice::CPU, 0),
        };
        Ok(MemoryInfo::new(kind, ordinal, AllocatorType::Device, MemoryType::Default)?)
    }
}

/// `ort`'s own methods would copy a borrowed input, and refuse a borrowed output.
struct Binding(IoBinding);

impl Binding {
    fn input(
        &mut self,
        outlet: &Outlet,
        value: &impl AsPointer<Sys = ort::sys::OrtValue>,
    ) -> Result<(), InferError> {
        let (binding, name) = (self.0.ptr_mut(), c_name(outlet)?);
        // SAFETY: all three are live, and the binding copies the name and shares the value.
        unsafe {
            Error::result_from_status((ort::api().BindInput)(binding, name.as_ptr(), value.ptr()))
        }?;
        Ok(())
    }

    fn output(&mut self, outlet: &Outlet, value: &DynValue) -> Result<(), InferError> {
        let (binding, name) = (self.0.ptr_mut(), c_name(outlet)?);
        // SAFETY: as for an input.
        unsafe {
            Error::result_from_status((ort::api().BindOutput)(binding, name.as_ptr(), value.ptr()))
        }?;
        Ok(())
    }

    /// In the order in which they were bound.
    fn outputs(&self) -> Result<Vec<Option<DynValue>>, InferError> {
        let (allocator, mut values, mut count) = (Allocator::default(), ptr::null_mut(), 0);
        // SAFETY: on success, `values` is an array from `allocator` of `count` values, each of
        // which is ours to release.
        unsafe {
            Error::result_from_status((ort::api().GetBoundOutputValues)(
                self.0.ptr(),
                allocator.ptr().cast_mut(),
                &raw mut values,
                &raw mut count,
            ))?;
            if values.is_null() {
                return Err(InferError::new(InferErrorKind::Runtime, "the graph gave no outputs"));
            }
            let owned =
                std::slice::from_raw_parts(values, count).iter().map(|&it| own(it)).collect();
            allocator.free(values);
            Ok(owned)
        }
    }
}
