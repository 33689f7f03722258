//! Runs rayorch-host pipelines: sources, executors, sinks and the ledger.
//!
//! [`Pipeline::load`] reads a pipeline file or takes a built-in pipeline, and a [`PipelineBuilder`]
//! builds one in code. [`Pipeline::run`] is `rayorch-host run`, and [`Ledger`] reads what it left.
//!
//! ```
//! use rayorch_engine::{LoadOptions, PipelineBuilder, RunOptions};
//!
//! let (mut builder, pdf) = PipelineBuilder::new("files", "**/*.pdf");
//! let [numbers] = builder.call("split", "std:pdf", &[&pdf]);
//! let [page] = builder.expand([&numbers]);
//! let source = builder.broadcast(&pdf, &page);
//! let [_layer, scanned] = builder.call("read", "std:pdf", &[&source, &page]);
//! let [scans] = builder.reduce([&scanned], None);
//! builder.set("stages.read.batch", 8).sink("scans", &scans, "files", "{path}.json");
//! let pipeline = builder.build(&LoadOptions::default())?;
//!
//! let out = tempfile::tempdir()?;
//! let summary = pipeline.run(&RunOptions::new(["../../examples/pdfs"], out.path()), &mut |_progress| {})?;
//! assert_eq!(summary.inputs.done, 3);
//! assert!(std::fs::read_to_string(out.path().join("scanned.json"))?.starts_with("[true"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cluster;
mod compression;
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

pub use cluster::{Listen, Token, WorkerOptions, run_worker};
pub use error::Error;
pub use ledger::{Account, FailureRow, InputRecord, Ledger, Step};
pub use pipeline::{LoadOptions, Pipeline, PipelineBuilder, Port};
pub use profile::Bottleneck;
pub use rayorch_core::{CallCounts, Failure, FailureKind, Fate, Outcome, Policy, Status};
pub use rayorch_inference::ByteSize;
pub use rayorch_sandbox::Interrupt;
pub use run::{
    CallSummary, InputCounts, MemorySummary, OnChange, RunOptions, Stop, Summary, WorkerSummary,
};
