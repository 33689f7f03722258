//! Runs rayorch-host pipelines: it loads them, runs their batches, and records what has finished.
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
//!
//! Inside, each module uses only those after it: `run`, `cluster`, `executor`, `profile`, `ledger`,
//! `pipeline`. `run` describes how an input passes through them.

mod builtins;
mod cluster;
mod error;
mod executor;
mod ledger;
mod machine;
mod pipeline;
mod profile;
mod run;

pub use builtins::Builtins;
pub use cluster::{Listen, Token, WorkerOptions, run_worker};
pub use error::Error;
pub use ledger::{Account, FailureRow, InputCounts, InputRecord, Ledger, Step};
pub use pipeline::{LoadOptions, Pipeline, PipelineBuilder, Port};
pub use profile::{Bottleneck, CallSummary, MemorySummary, Stop, Summary, WorkerSummary};
pub use rayorch_core::{CallCounts, Failure, FailureKind, Fate, Outcome, Policy, Status};
pub use rayorch_sandbox::Interrupt;
pub use rayorch_values::ByteSize;
pub use run::{OnChange, RunOptions};
