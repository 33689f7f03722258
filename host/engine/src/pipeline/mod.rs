//! From a pipeline file to a plan with its stages, source and sinks.

mod admit;
mod builder;
mod describe;
mod document;
mod graph;
mod identity;
mod json_schema;
mod load;
mod locate;
mod plugins;
mod schema;
mod stage;

use std::path::PathBuf;
use std::sync::Arc;

pub use builder::{PipelineBuilder, Port};
pub(crate) use graph::FlowGraph;
pub(crate) use identity::Identity;
pub(crate) use json_schema::SizeSchema;
pub(crate) use plugins::{Component, imports};
use rayorch_core::Plan;
use rayorch_core::flow::Diagnostic;
pub(crate) use schema::StageTable;
pub(crate) use stage::Stage;

use crate::sink::Sink;
use crate::source::Source;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// `KEY=VALUE` overrides, applied in order.
    pub set: Vec<String>,
    /// A folder that supplies every model, in place of the hub.
    pub models: Option<PathBuf>,
    /// A trust policy file, in place of the user's own.
    pub trust: Option<PathBuf>,
}

/// A checked pipeline. Its `Display` form is the plan.
pub struct Pipeline {
    pub(crate) plan: Arc<Plan>,
    /// One for each Call.
    pub(crate) stages: Vec<Stage>,
    pub(crate) source: Source,
    /// One for each sink of the plan.
    pub(crate) sinks: Vec<Sink>,
    /// Where the source looks when a run names no input.
    pub(crate) default_input: Option<PathBuf>,
}

/// A mistake under one key of a table, or in the table as a whole if the key is empty.
pub(crate) struct KeyError {
    pub key: Vec<String>,
    pub diagnostic: Diagnostic,
}

impl KeyError {
    pub fn new(key: &[&str], diagnostic: Diagnostic) -> Self {
        Self { key: key.iter().map(ToString::to_string).collect(), diagnostic }
    }
}
