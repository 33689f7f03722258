//! Helpers for the end-to-end tests, the conformance runner and the simulator.
//!
//! A typical test makes a [`Scratch`] folder, writes a pipeline and inputs into it, runs the
//! release binary there, and checks the [`Finished`] process and its output files. A *guest* is a
//! Wasm plugin from `tests/guests`. Nothing here builds the binary or the guests: `./x test` does
//! that first. Helpers panic on any error, which fails the test that called them.
#![allow(clippy::unwrap_used, clippy::missing_panics_doc)]

pub mod cluster;
pub mod conformance;
pub mod pdf;
pub mod probe;
pub mod process;
pub mod program;
mod scratch;
pub mod simulator;

use std::path::{Path, PathBuf};

pub use scratch::{Finished, Scratch};

/// The top of the checkout.
pub fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn built(path: &str) -> PathBuf {
    let path = checkout().join("target").join(path);
    assert!(path.exists(), "{} is missing: run the tests with `./x test`", path.display());
    path
}

/// The release binary.
pub fn binary() -> PathBuf {
    built("release/rayorch-host")
}

/// The component built from the guest crate `name`.
pub fn guest(name: &str) -> PathBuf {
    built(&format!("guests/wasm32-wasip2/guest/{}.wasm", name.replace('-', "_")))
}

/// The folder to pass as `--models`.
pub fn test_models() -> PathBuf {
    built("test-models")
}
