//! One inference. This uses the C API, because `ort` lets only one thread at a time run a session
//! and has no way to borrow bytes as a tensor of a type chosen at run time.

use std::ffi::{CString, c_char};
use std::ptr::{self, NonNull};

use bytes::Bytes;
use ort::memory::{Allocator, MemoryInfo};
use ort::value::{DynTensor, DynTensorValueType, DynValue, Outlet, TensorElementType};
use ort::{AsPointer, Error};

use super::Session;
use crate::stop::StopFlag;
use crate::{ElementType, InferError, InferErrorKind, NamedTensor, Tensor};

const ELEMENT_TYPES: [(ElementType, TensorElementType); 8] = [
    (ElementType::F16, TensorElementType::Float16),
    (ElementType::F32, TensorElementType::Float32),
    (ElementType::F64, TensorElementType::Float64),
    (ElementType::Bf16, TensorElementType::Bfloat16),
    (ElementType::U8, TensorElementType::Uint8),
    (ElementType::I32, TensorElementType::Int32),
    (ElementType::I64, TensorElementType::Int64),
    // wasi-nn has no booleans, so bytes stand for them.
    (ElementType::U8, TensorElementType::Bool),
];

/// `value` points into `tensor`, so it is declared first in order to be dropped first.
pub(super) struct Input {
    pub name: CString,
    pub value: DynValue,
    tensor: Tensor,
}

impl Session {
    pub fn run(
        &self,
        inputs: Vec<NamedTensor>,
        flag: &StopFlag,
    ) -> Result<Vec<NamedTensor>, InferError> {
        flag.check()?;
        let inputs = self.bind(inputs)?;
        let outlets = self.inner.outputs();
        let output_names = outlets.iter().map(c_name).collect::<Result<Vec<_>, _>>()?;

        let input_names: Vec<*const c_char> =
            inputs.iter().map(|input| input.name.as_ptr()).collect();
        let input_values: Vec<_> = inputs.iter().map(|input| input.value.ptr()).collect();
        let wanted: Vec<*const c_char> = output_names.iter().map(|name| name.as_ptr()).collect();
        let mut results = vec![ptr::null_mut(); wanted.len()];
        // SAFETY: each array has the length given, and all they point to outlives the call. ONNX
        // Runtime allows concurrent runs of a CPU session; a GPU session has a single thread.
        let status = unsafe {
            Error::result_from_status((ort::api().Run)(
                self.inner.ptr().cast_mut(),
                flag.options.ptr(),
                input_names.as_ptr(),
                input_values.as_ptr(),
                inputs.len(),
                wanted.as_ptr(),
                wanted.len(),
                results.as_mut_ptr(),
            ))
        };
        // SAFETY: the run gave us these values.
        let results: Vec<_> = results.into_iter().map(|result| unsafe { own(result) }).collect();
        if let Err(error) = status {
            flag.check()?;
            return Err(error.into());
        }
        outlets
            .iter()
            .zip(results)
            .map(|(outlet, value)| output(outlet.name(), value, &inputs))
            .collect()
    }

    /// Orders `inputs` as the model does, by name. A name that the model lacks may be an index,
    /// and an empty one stands for the input's position in the list.
    fn bind(&self, inputs: Vec<NamedTensor>) -> Result<Vec<Input>, InferError> {
        let outlets = self.inner.inputs();
        let names = || outlets.iter().map(Outlet::name).collect::<Vec<_>>().join("`, `");
        let mut slots: Vec<Option<Tensor>> = vec![None; outlets.len()];
        for (position, (name, tensor)) in inputs.into_iter().enumerate() {
            let by_position = || if name.is_empty() { Some(position) } else { name.parse().ok() };
            let index =
                outlets.iter().position(|outlet| outlet.name() == name).or_else(by_position);
            let slot = index.and_then(|index| slots.get_mut(index)).ok_or_else(|| {
                InferError::invalid(format!(
                    "the model has no input `{name:.80}`; it takes `{}`",
                    names()
                ))
            })?;
            if slot.replace(tensor).is_some() {
                return Err(InferError::invalid(format!("input `{name:.80}` is given twice")));
            }
        }
        let bind_one = |(outlet, tensor): (&Outlet, Option<Tensor>)| {
            let missing = || InferError::invalid(format!("input `{}` is missing", outlet.name()));
            input(outlet, tensor.ok_or_else(missing)?)
        };
        outlets.iter().zip(slots).map(bind_one).collect()
    }
}

pub(super) fn c_name(outlet: &Outlet) -> Result<CString, InferError> {
    CString::new(outlet.name()).map_err(|error| InferError::invalid(error.to_string()))
}

pub(super) fn element_of(
    name: &str,
    declared: Option<TensorElementType>,
) -> Result<(ElementType, TensorElementType), InferError> {
    ELEMENT_TYPES.into_iter().find(|(_, theirs)| Some(*theirs) == declared).ok_or_else(|| {
        let kind = declared.map_or("not a tensor".into(), |element| format!("of type {element}"));
        InferError::new(
            InferErrorKind::Unsupported,
            format!("`{name}` is {kind}, which wasi-nn cannot carry"),
        )
    })
}

pub(super) fn input(outlet: &Outlet, tensor: Tensor) -> Result<Input, InferError> {
    let name = outlet.name();
    let (ours, theirs) = element_of(name, outlet.dtype().tensor_type())?;
    if tensor.element != ours {
        let given = tensor.element;
        return Err(InferError::invalid(format!("input `{name}` must be {ours:?}, not {given:?}")));
    }
    tensor.check(name)?;
    if theirs == TensorElementType::Bool && tensor.data.iter().any(|&byte| byte > 1) {
        return Err(InferError::invalid(format!("input `{name}` is boolean: use only 0 and 1")));
    }
    let tensor = tensor.aligned();
    let shape: Vec<i64> = tensor.shape.iter().map(|&size| size.into()).collect();
    let (data, length) = (tensor.data.as_ptr().cast_mut(), tensor.data.len());
    // SAFETY: the data is aligned and in CPU memory. The runtime does not write to inputs, and
    // `Input` keeps the data alive for as long as the value.
    let value = unsafe { borrow(&MemoryInfo::default(), data, length, &shape, theirs) }?;
    Ok(Input { name: c_name(outlet)?, value, tensor })
}

/// A tensor over memory that the runtime does not own. It is refused if `shape` needs more bytes.
///
/// # Safety
///
/// `data` must be aligned for `element`, and point to `length` bytes of the `memory` that is named,
/// which outlive the value.
pub(super) unsafe fn borrow(
    memory: &MemoryInfo<'_>,
    data: *mut u8,
    length: usize,
    shape: &[i64],
    element: TensorElementType,
) -> Result<DynValue, InferError> {
    let mut value = ptr::null_mut();
    // SAFETY: the caller vouches for the data, and `shape` has the length given.
    let value = unsafe {
        Error::result_from_status((ort::api().CreateTensorWithDataAsOrtValue)(
            memory.ptr(),
            data.cast(),
            length,
            shape.as_ptr(),
            shape.len(),
            element.into(),
            &raw mut value,
        ))?;
        own(value)
    };
    value.ok_or_else(|| InferError::invalid("the runtime refused a tensor"))
}

/// # Safety
///
/// `value` must be null, or a value that the caller would otherwise have to release.
pub(super) unsafe fn own(value: *mut ort::sys::OrtValue) -> Option<DynValue> {
    // SAFETY: the caller hands the value over. `ort` takes an allocator only to keep it alive, and
    // the value already shares ownership of its own.
    NonNull::new(value)
        .map(|value| unsafe { DynValue::from_ptr(value, Some(&Allocator::default())) })
}

/// The type and the dimensions of an output, and the output as a tensor.
pub(super) fn examine(
    name: &str,
    value: Option<DynValue>,
) -> Result<(ElementType, Vec<u32>, Elements), InferError> {
    let failed =
        |problem| InferError::new(InferErrorKind::Runtime, format!("output `{name}` {problem}"));
    let value = value.ok_or_else(|| failed("was not computed"))?;
    let (element, _) = element_of(name, value.dtype().tensor_type())?;
    let value = value.downcast::<DynTensorValueType>()?;
    let sizes = value.shape().iter().map(|&size| u32::try_from(size));
    let mut shape = sizes.collect::<Result<Vec<_>, _>>().map_err(|_| failed("is too large"))?;
    if shape.is_empty() {
        // wasi-nn writes a single value as `[1]`.
        shape.push(1);
    }
    let length = value.size().ok_or_else(|| failed("has no size"))?;
    Ok((element, shape, Elements { value, length }))
}

/// An output that is in CPU memory.
pub(super) fn output(
    name: &str,
    value: Option<DynValue>,
    inputs: &[Input],
) -> Result<NamedTensor, InferError> {
    let (element, shape, elements) = examine(name, value)?;
    if elements.length == 0 {
        return Ok((name.to_owned(), Tensor { element, shape, data: Bytes::new() }));
    }
    // A model may hand an input straight back, and the input's memory is about to be freed.
    let start = elements.value.data_ptr().cast::<u8>();
    let is_an_input = inputs.iter().any(|input| input.tensor.data.as_ptr_range().contains(&start));
    let elements = Readable(elements);
    let data = if is_an_input {
        Bytes::copy_from_slice(elements.as_ref())
    } else {
        Bytes::from_owner(elements)
    };
    Ok((name.to_owned(), Tensor { element, shape, data }))
}

/// An output, left in the runtime's memory until the guest reads it.
pub(super) struct Elements {
    pub value: DynTensor,
    pub length: usize,
}

/// Elements that are known to be in CPU memory.
struct Readable(Elements);

impl AsRef<[u8]> for Readable {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the output is in CPU memory and holds `length > 0` bytes, and nothing writes to
        // it afterwards.
        unsafe { std::slice::from_raw_parts(self.0.value.data_ptr().cast(), self.0.length) }
    }
}
