//! Models, the devices they run on, and ONNX Runtime.
//!
//! Declaring a model costs nothing. Its files are fetched, and the runtime is loaded, when it is
//! first needed. Every instance of every stage then shares the one [`Graph`].
//!
//! ```
//! use rayorch_inference::{ModelOptions, ModelSpec, Models, cache_dir};
//!
//! let options = ModelOptions { cache_dir: cache_dir(), folder: None, base_dir: ".".into(), cores: 2 };
//! let model = Models::new(options).declare("labels", ModelSpec::from_path("no/such.onnx"));
//! assert!(model.files().is_err());
//! ```

mod cuda;
mod digest;
mod error;
mod files;
mod graph;
mod hub;
mod model;
mod onnx;
mod placement;
mod runtime;
mod session;
mod spec;
mod stop;
mod tensor;

use std::path::PathBuf;

pub use cuda::{Driver, Gpu, NoDriver, driver};
pub use error::{InferError, InferErrorKind, Unavailable};
pub use files::ModelFiles;
pub use graph::Graph;
pub use hub::Hub;
pub use model::{Model, ModelOptions, Models};
pub use placement::{Placement, place};
pub use runtime::{Flavor, Installation, Origin, RUNTIME_VERSION, Runtime, install};
pub use spec::{Argmax, ByteSize, Device, ModelSpec};
pub use stop::Interrupt;
pub use tensor::{ElementType, NamedTensor, Tensor};

/// The user's cache: `$RAYORCH_CACHE`, or `rayorch-host` in the platform's cache folder.
pub fn cache_dir() -> PathBuf {
    setting("RAYORCH_CACHE").map_or_else(
        || dirs::cache_dir().unwrap_or_else(|| ".cache".into()).join("rayorch-host"),
        PathBuf::from,
    )
}

/// An environment variable; an empty one counts as unset.
fn setting(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
