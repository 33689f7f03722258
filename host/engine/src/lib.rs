//! Runs rayorch-host pipelines: sources, executors, sinks and the ledger.
//!
//! ```no_run
//! use rayorch_engine::{LoadOptions, Pipeline, RunOptions};
//!
//! let pipeline = Pipeline::load("pdf-to-markdown", &LoadOptions::default())?;
//! let summary = pipeline.run(&RunOptions::new(["papers"], "out"), &mut |_progress| {})?;
//! println!("{} converted", summary.inputs.done);
//! # Ok::<(), rayorch_engine::Error>(())
//! ```

mod cluster;
mod compression;
mod datum;
mod error;
mod executor;
mod ledger;
mod machine;
mod pipeline;
mod profile;
mod run;
mod sink;
mod source;
mod store;
mod text;

pub use cluster::*;
pub use error::Error;
pub use ledger::{Account, FailureRow, InputRecord, Ledger, Step};
pub use pipeline::{LoadOptions, Pipeline};
pub use profile::Bottleneck;
pub use rayorch_core::{CallCounts, Failure, FailureKind, Fate, Outcome, Policy, Status};
pub use rayorch_inference::ByteSize;
pub use rayorch_sandbox::Interrupt;
pub use run::{
    CallSummary, InputCounts, MemorySummary, OnChange, RunOptions, Stop, Summary, WorkerSummary,
};
