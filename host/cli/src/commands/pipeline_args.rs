//! The arguments that `run` and `check` share.

use std::path::PathBuf;

use rayorch_engine::{LoadOptions, Pipeline};

#[derive(clap::Args)]
pub struct PipelineArgs {
    /// A pipeline file, or a built-in pipeline such as pdf-to-markdown
    pipeline: PathBuf,
    /// Override a key of the pipeline, as in stages.recognize.batch=32
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Take each model from this folder in place of the hub
    #[arg(long, value_name = "DIR")]
    models: Option<PathBuf>,
    /// Use this trust policy in place of your own
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
}

impl PipelineArgs {
    pub fn load(self) -> Result<Pipeline, rayorch_engine::Error> {
        let mut options = LoadOptions::default();
        (options.set, options.models, options.trust) = (self.set, self.models, self.trust);
        options.builtins = super::STANDARD;
        Pipeline::load(self.pipeline, &options)
    }
}
