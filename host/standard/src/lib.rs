//! The standard plugins and built-in pipelines of rayorch-host, compiled into the binary.
//!
//! The build script compiles `plugins/std` for Wasm and lists the results here. It also takes each
//! plugin's digest, so that a warm start hashes nothing.

/// The name, SHA-256 digest and bytes of each component that pipelines name as `std:NAME`.
pub static PLUGINS: &[(&str, [u8; 32], &[u8])] = include!(concat!(env!("OUT_DIR"), "/plugins.rs"));

/// The name and text of each pipeline file that `run` takes by name.
pub static PIPELINES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/pipelines.rs"));
