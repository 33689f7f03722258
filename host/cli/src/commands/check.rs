use std::process::ExitCode;

use super::pipeline_args::PipelineArgs;
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pipeline: PipelineArgs,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let pipeline = args.pipeline.load()?;
    terminal::print(&pipeline.to_string())?;
    for call in pipeline.unused_calls() {
        tracing::warn!("no sink depends on `{call}`, so it will not run");
    }
    Ok(ExitCode::SUCCESS)
}
