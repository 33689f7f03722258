//! Inference through wasi-nn, on the models that the pipeline grants.
//!
//! ```no_run
//! # fn main() -> rayorch_sdk::Result<()> {
//! use rayorch_sdk::nn::{Model, Tensor};
//!
//! let model = Model::new("classifier");
//! let outputs = model.run([("x", Tensor::new(&[1, 2], &[0.5_f32, 1.5])?)])?;
//! let scores = outputs.first()?.data::<f32>()?;
//! # Ok(()) }
//! ```

mod cache;
mod text;

use std::cell::OnceCell;
use std::ops::Deref;

use crate::bindings::rayorch::stage::models;
use crate::bindings::wasi::nn::errors::{Error, ErrorCode};
use crate::bindings::wasi::nn::inference::GraphExecutionContext;
pub use crate::bindings::wasi::nn::tensor::TensorType;
use crate::bindings::wasi::nn::{graph, tensor};
use crate::{Context, Failure, Result, bail};
pub use cache::Cache;
pub use text::Encoding;

const IN_HOST: bool = cfg!(target_arch = "wasm32");

fn require_host() -> Result<()> {
    if IN_HOST { Ok(()) } else { Err(Failure::attempt("models run only inside rayorch-host")) }
}

/// A model that the pipeline lets this stage use. It loads when it is first run, so creating one
/// in a stage's `new` is cheap.
#[derive(Debug)]
pub struct Model {
    name: String,
    loaded: OnceCell<(GraphExecutionContext, graph::Graph)>,
}

impl Model {
    /// `name` is one of the stage's `models` in the pipeline.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), loaded: OnceCell::new() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// An entry of the model's own metadata, such as its labels.
    pub fn metadata(&self, key: &str) -> Option<String> {
        IN_HOST.then(|| models::metadata(&self.name, key))?
    }

    /// The contents of one of the model's `assets`, such as its labels. A checkpoint's own JSON
    /// files, such as `config.json`, need not be declared.
    pub fn asset(&self, file: &str) -> Option<Vec<u8>> {
        IN_HOST.then(|| models::asset(&self.name, file))?
    }

    /// Runs the model on named inputs. If it rejects them, the error is a record failure. Any other
    /// error is an attempt failure, which the host retries.
    pub fn run<'a>(&self, inputs: impl IntoIterator<Item = (&'a str, Tensor)>) -> Result<Outputs> {
        let inputs = inputs.into_iter().map(|(name, tensor)| (name.to_owned(), tensor.0)).collect();
        let outputs = self.context()?.compute(inputs);
        outputs.map(Outputs::new).map_err(|error| failure(&self.name, &error))
    }

    fn context(&self) -> Result<&GraphExecutionContext> {
        if let Some((context, _)) = self.loaded.get() {
            return Ok(context);
        }
        require_host()?;
        let failed = |error| Failure::attempt(explain(&self.name, &error));
        let graph = graph::load_by_name(&self.name).map_err(failed)?;
        let context = graph.init_execution_context().map_err(failed)?;
        Ok(&self.loaded.get_or_init(|| (context, graph)).0)
    }
}

fn explain(model: &str, error: &Error) -> String {
    format!("model `{model}`: {}", error.data())
}

/// Blames the Grain if the model rejected what it was given, and otherwise the attempt.
fn failure(model: &str, error: &Error) -> Failure {
    match error.code() {
        ErrorCode::InvalidArgument | ErrorCode::TooLarge => Failure::record(explain(model, error)),
        _ => Failure::attempt(explain(model, error)),
    }
}

/// A model's named outputs, in its own order.
#[derive(Debug)]
pub struct Outputs(Vec<(String, Tensor)>);

impl Outputs {
    fn new(outputs: Vec<(String, tensor::Tensor)>) -> Self {
        Self(outputs.into_iter().map(|(name, tensor)| (name, Tensor(tensor))).collect())
    }

    pub fn get(&self, name: &str) -> Result<&Tensor> {
        Ok(&self.0[self.position(name)?].1)
    }

    /// Removes an output, so that it can outlive the others.
    pub fn take(&mut self, name: &str) -> Result<Tensor> {
        Ok(self.0.remove(self.position(name)?).1)
    }

    fn position(&self, name: &str) -> Result<usize> {
        self.iter().position(|(output, _)| output == name).ok_or_else(|| {
            let names: Vec<_> = self.iter().map(|(name, _)| name).collect();
            Failure::record(format!("the model has no output `{name}`, only: {}", names.join(", ")))
        })
    }

    pub fn first(&self) -> Result<&Tensor> {
        self.0.first().map(|(_, tensor)| tensor).context("the model has no outputs")
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Tensor)> {
        self.0.iter().map(|(name, tensor)| (name.as_str(), tensor))
    }
}

impl IntoIterator for Outputs {
    type Item = (String, Tensor);
    type IntoIter = std::vec::IntoIter<Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

/// A tensor held by the host. An output that is never read, or is fed to another model, is
/// never copied into the stage.
#[derive(Debug)]
pub struct Tensor(tensor::Tensor);

impl Tensor {
    /// `data` is in row-major order.
    pub fn new<T: Element>(dims: &[usize], data: &[T]) -> Result<Self> {
        let count = dims.iter().try_fold(1_usize, |count, &dim| count.checked_mul(dim));
        if count != Some(data.len()) {
            bail!("a tensor of shape {dims:?} cannot hold {} elements", data.len());
        }
        require_host()?;
        let dims = dims.iter().map(|&dim| u32::try_from(dim)).collect::<Result<Vec<_>, _>>()?;
        Ok(Self(tensor::Tensor::new(&dims, T::TYPE, bytemuck::cast_slice(data))))
    }

    pub fn dims(&self) -> Vec<usize> {
        self.0.dimensions().into_iter().map(|dim| dim as usize).collect()
    }

    pub fn element_type(&self) -> TensorType {
        self.0.ty()
    }

    /// Copies the elements from the host into the stage. Fails if they are not of type `T`.
    pub fn data<T: Element>(&self) -> Result<Elements<T>> {
        if self.element_type() != T::TYPE {
            bail!("the tensor holds {:?}, not {:?}", self.element_type(), T::TYPE);
        }
        let bytes = self.0.data();
        // The allocator almost always aligns the bytes for `T`. If it has not, copy them again.
        let storage = match bytemuck::try_cast_slice::<u8, T>(&bytes) {
            Ok(_) => Storage::Aligned(bytes),
            Err(_) => Storage::Copied(
                bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect(),
            ),
        };
        Ok(Elements(storage))
    }
}

/// A tensor's elements, as a slice.
#[derive(Debug)]
pub struct Elements<T>(Storage<T>);

#[derive(Debug)]
enum Storage<T> {
    Aligned(Vec<u8>),
    Copied(Vec<T>),
}

impl<T: Element> Deref for Elements<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match &self.0 {
            Storage::Aligned(bytes) => bytemuck::cast_slice(bytes),
            Storage::Copied(elements) => elements,
        }
    }
}

/// A type that a tensor can hold.
pub trait Element: bytemuck::Pod {
    const TYPE: TensorType;
}

macro_rules! elements {
    ($($type:ty => $name:ident),+) => {$(
        impl Element for $type {
            const TYPE: TensorType = TensorType::$name;
        }
    )+};
}

elements!(F16 => Fp16, f32 => Fp32, f64 => Fp64, Bf16 => Bf16, u8 => U8, i32 => I32, i64 => I64);

macro_rules! short_float {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[repr(transparent)]
        pub struct $name(pub u16);

        // SAFETY: it is a transparent wrapper of `u16`, for which zero is valid.
        unsafe impl bytemuck::Zeroable for $name {}
        // SAFETY: it is a transparent wrapper of `u16`: no padding, and any bits are valid.
        unsafe impl bytemuck::Pod for $name {}
    };
}

short_float! {
    /// The bits of an IEEE half-precision float, as the `half` crate's `to_bits` gives them.
    F16
}

short_float! {
    /// The bits of a bfloat16, as the `half` crate's `to_bits` gives them.
    Bf16
}

impl From<F16> for f32 {
    fn from(F16(bits): F16) -> Self {
        let (sign, magnitude) = (u32::from(bits & 0x8000) << 16, u32::from(bits & 0x7fff) << 13);
        if bits & 0x7c00 == 0x7c00 {
            return Self::from_bits(sign | 0x7f80_0000 | magnitude);
        }
        // 112 is the difference between the exponent biases, 127 and 15. Multiplying by 2^112
        // converts subnormal numbers correctly too.
        Self::from_bits(sign | magnitude) * 2_f32.powi(112)
    }
}

impl From<Bf16> for f32 {
    fn from(Bf16(bits): Bf16) -> Self {
        Self::from_bits(u32::from(bits) << 16)
    }
}
