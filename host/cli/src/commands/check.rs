use std::process::ExitCode;

use super::pipeline_args::PipelineArgs;
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pipeline: PipelineArgs,
    /// Print the flow as a Mermaid flowchart in place of the plan
    #[arg(long)]
    graph: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let pipeline = args.pipeline.load()?;
    terminal::print(&if args.graph { pipeline.mermaid() } else { pipeline.to_string() })?;
    for call in pipeline.unused_calls() {
        tracing::warn!("no sink depends on `{call}`, so it will not run");
    }
    Ok(ExitCode::SUCCESS)
}
