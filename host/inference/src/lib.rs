//! Finds, loads and runs the models for the stages of a pipeline.
//!
//! [`Models::declare`] turns a [`ModelSpec`] into a [`Model`] without any I/O. On first use the
//! model loads ONNX Runtime, chooses the CPU or GPUs, fetches its files and opens a [`Graph`],
//! which maps input [`Tensor`]s to outputs. It loads once: stages share the graph, or the error.
//!
//! A model that is `config.json` and safetensors loads as a [`Checkpoint`] instead, and runs on the
//! rows of a [`Cache`]. Either kind may have a [`Tokenizer`] and a [`ChatTemplate`].
//!
//! ```
//! use rayorch_inference::{ModelOptions, ModelSpec, Models, cache_dir};
//!
//! let options = ModelOptions { cache_dir: cache_dir(), folder: None, base_dir: ".".into(), cores: 2 };
//! let model = Models::new(options).declare("labels", ModelSpec::from_path("no/such.onnx"));
//! assert!(model.files().is_err());
//! ```

mod checkpoint;
mod cuda;
mod deadline;
mod digest;
mod env;
mod error;
mod files;
mod gpu_memory;
mod graph;
mod hub;
mod model;
mod onnx;
mod operand;
mod placement;
mod runner;
mod runtime;
mod self_test;
mod session;
mod spec;
mod stop;
mod tensor;
mod text;

pub use checkpoint::{Cache, Checkpoint};
pub use cuda::{Driver, Gpu, NoDriver, driver, free_memory};
pub use deadline::{Deadline, Pause};
pub use env::cache_dir;
pub use error::{InferError, InferErrorKind, Unavailable};
pub use files::{ModelFiles, ModelOptions};
pub use graph::Graph;
pub use hub::Hub;
pub use model::{Model, Models};
pub use operand::{GpuTensor, NamedOperand, Operand};
pub use placement::{Placement, place};
pub use rayorch_values::ByteSize;
pub use runtime::{Flavor, Installation, Origin, RUNTIME_VERSION, Runtime, Toolkit, install};
pub use self_test::{Failure as SelfTestFailure, Outcome as SelfTestOutcome, SelfTest};
pub use spec::{Argmax, Device, ModelSpec, SpecError};
pub use stop::Interrupt;
pub use tensor::{ElementType, NamedTensor, Tensor};
pub use text::{ChatTemplate, Encoding, Tokenizer};
