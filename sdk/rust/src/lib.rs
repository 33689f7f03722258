//! Write rayorch-host stages as plain functions over serde types.
//!
//! A stage is one step of a pipeline. A crate of stages compiles to a WebAssembly component, called
//! a plugin, which the host runs in a sandbox.
//!
//! ```
//! use rayorch_sdk::{Blob, Result, stage};
//!
//! #[stage]
//! fn lines(file: Blob) -> Result<Vec<String>> {
//!     Ok(String::from_utf8(file.read_all())?.lines().map(str::to_owned).collect())
//! }
//!
//! #[derive(serde::Deserialize)]
//! struct Limits {
//!     min_words: usize,
//! }
//!
//! #[stage]
//! fn long_enough(#[config] limits: &Limits, line: &str) -> bool {
//!     line.split_whitespace().count() >= limits.min_words
//! }
//!
//! rayorch_sdk::export!(lines, long_enough);
//! ```
//!
//! # How data passes through
//!
//! The host starts an instance of the plugin for one stage, gives it the stage's `config` table,
//! and then sends it batches of Grains. A *Grain* is one unit of work, such as one page to read: it
//! has a CBOR value for each of the stage's inputs. The code that [`macro@stage`] generates decodes
//! those values with [`codec`], calls your function, and encodes what it returns. Large payloads
//! stay in the host, and values refer to them with a [`Blob`].
//!
//! # Invariants
//!
//! - Each Grain gets one outcome, in the order of the batch: its outputs or a [`Failure`]. The
//!   exceptions are [`Failure::attempt`] or a panic, after which the host retries the batch, and
//!   [`Failure::fatal`], which stops the run.
//! - A Grain does not fail because another one in its batch is bad. If a batch function fails as a
//!   whole, the SDK runs each Grain again alone.
//! - A [`Blob`] can be used only until the batch that received or wrote it returns.
//!
//! # Unit tests
//!
//! The crate also compiles natively, so that `cargo test` can call stages as ordinary functions.
//! There, blobs live in memory, logs go to stderr, and models and HTTP return failures.

mod bindings;
mod blob;
pub mod codec;
mod failure;
mod glue;
#[cfg(feature = "http")]
pub mod http;
pub mod log;
pub mod nn;
pub mod raw;
mod value;

pub use blob::{Blob, BlobReader};
pub use failure::{Context, Failure, FailureKind, Result};
/// Makes a stage of a function, or of an `impl` block with a `run` method.
///
/// | In the signature | In the pipeline |
/// |---|---|
/// | a parameter | an input; `&str` and `&[u8]` borrow it |
/// | an `Option<T>` parameter | an optional input |
/// | a first parameter `#[config] config: &C` | the `config` table |
/// | a tuple result | several outputs, named with `#[stage(outputs(a, b))]` |
/// | a `Result` around it | a [`Failure`] |
///
/// The stage has the function's name, or the type's in snake case, unless `name = "..."` is given.
///
/// Use a type to keep state between Grains. Its `fn new(config: C)` or `fn new()` returns `Self`
/// or `Result<Self>`; without a `new`, the type itself is deserialized from the config.
///
/// With `batch`, each parameter is a `Vec` with an element for each Grain, and so is the result,
/// whose elements may be `Result`s. If the whole call fails with a record or group failure, each
/// Grain is run again alone, so that only those at fault fail.
///
/// ```
/// use std::collections::HashSet;
///
/// struct FirstSeen(HashSet<String>);
///
/// #[rayorch_sdk::stage(batch)]
/// impl FirstSeen {
///     fn new() -> Self {
///         Self(HashSet::new())
///     }
///
///     fn run(&mut self, text: Vec<String>) -> Vec<bool> {
///         text.into_iter().map(|text| self.0.insert(text)).collect()
///     }
/// }
/// ```
pub use rayorch_sdk_macros::stage;
pub use value::{Bytes, Value};

/// Lists the component's stages. Use it once, in a `cdylib` crate.
#[macro_export]
macro_rules! export {
    ($($stage:ty),+ $(,)?) => {
        const _: () = {
            use $crate::__private::{Component, Entry, Plugin};

            struct Stages;

            impl Plugin for Stages {
                const STAGES: &'static [Entry] = &[$(Entry::of::<$stage>()),+];
            }

            type Exported = Component<Stages>;

            #[cfg(target_arch = "wasm32")]
            $crate::__private::export_component!(Exported with_types_in $crate::__private);

            // A native build exports nothing, so name the stages here to avoid dead-code warnings.
            #[cfg(not(target_arch = "wasm32"))]
            let _ = (<Stages as Plugin>::STAGES, size_of::<Exported>());
        };
    };
}

/// What the macros expand to. Not a stable interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::bindings::*;
    pub use crate::glue::*;
}
