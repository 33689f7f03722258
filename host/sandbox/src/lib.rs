//! Runs stages as WebAssembly components, under grants and limits.
//!
//! A [`Sandbox`] compiles a component into a [`Plugin`]. An [`Instance`] is one stage of a plugin,
//! initialised with a [`StageSpec`]; it runs batch after batch on the thread that calls it.
//!
//! The *guest*, the plugin's code, is not trusted. It reaches only what its [`Grants`] name, is
//! stopped at its [`Limits`], and has every result validated before the caller sees it. When it
//! misbehaves, the *attempt* (one call into it) fails with a [`StageError`], and the host goes on.
//!
//! ```no_run
//! use std::sync::Arc;
//!
//! use rayorch_sandbox::{Instance, Interrupt, Sandbox, StageSpec};
//! use rayorch_values::{BlobStore, Budget, Value};
//! use sha2::{Digest, Sha256};
//!
//! let bytes = std::fs::read("shout.wasm")?;
//! let plugin = Sandbox::new(None)?.load(&bytes, Sha256::digest(&bytes).into())?;
//! let blobs = BlobStore::new(Budget::new(1 << 30), std::env::temp_dir());
//! let spec = StageSpec { call: "shout".into(), name: "shout".into(), ..StageSpec::default() };
//! let mut instance = Instance::new(&plugin, Arc::new(spec), &blobs, Interrupt::default())?;
//!
//! let grain = vec![Some(Value::from_text("hello", blobs.budget()))];
//! let outcomes = instance.run(&[grain], &mut |_| {})?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bindings;
mod blobs;
mod cache;
mod clock;
mod error;
mod hosts;
mod http;
mod inspect;
mod instance;
mod interrupt;
mod log;
mod memory;
mod nn;
mod pacer;
mod redact;
mod sandbox;
mod spec;
mod stage;
mod state;

pub use error::{LoadError, StageError};
pub use inspect::imports;
pub use instance::Instance;
pub use interrupt::Interrupt;
pub use pacer::Activity;
pub use sandbox::{Plugin, Sandbox};
pub use spec::{FolderGrant, Grants, Limits, StageSpec};
pub use stage::{GrainResult, Port, Shape, Signature};
