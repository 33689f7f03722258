//! From a pipeline file to a checked [`Pipeline`]: a plan with its stages, source and sinks.
//!
//! `locate` finds the text, `document` parses it with the `--set` overrides, `admit` resolves the
//! plugins and applies the trust policy, and `load` compiles them and the flow. No plugin is compiled
//! before the policy has allowed it, no model is loaded, and each mistake points at its line.

mod admit;
mod builder;
mod bundles;
mod describe;
mod document;
mod graph;
mod json_schema;
mod load;
mod locate;
mod model_schema;
mod model_sources;
mod plugins;
mod schema;
mod stage;

use std::path::PathBuf;
use std::sync::Arc;

pub use builder::{PipelineBuilder, Port};
pub(crate) use graph::FlowGraph;
pub(crate) use plugins::Component;
use rayorch_core::Plan;
use rayorch_data::sink::Sink;
use rayorch_data::source::Source;
use rayorch_inference::Model;
pub(crate) use schema::StageTable;
pub(crate) use stage::Stage;

use crate::Builtins;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// `KEY=VALUE` overrides, applied in order.
    pub set: Vec<String>,
    /// A folder that supplies every model, in place of the hub.
    pub models: Option<PathBuf>,
    /// A trust policy file, in place of the user's own.
    pub trust: Option<PathBuf>,
    pub builtins: Builtins,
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

impl Pipeline {
    /// A model is here once for each Call that it is granted to.
    pub(crate) fn models(&self) -> impl Iterator<Item = &Arc<Model>> {
        self.stages.iter().flat_map(|stage| stage.spec.grants.models.values())
    }
}
