//! The top-level arguments, and one module for each subcommand.

pub mod bundle;
pub mod check;
mod cluster_args;
pub mod completions;
pub mod doctor;
pub mod explain;
mod pipeline_args;
pub mod plugin;
pub mod report;
pub mod run;
pub mod schema;
pub mod setup;
pub mod status;
pub mod worker;

use rayorch_engine::Builtins;

use crate::logging::LogFormat;

static STANDARD: Builtins = Builtins::new(rayorch_standard::PLUGINS, rayorch_standard::PIPELINES);

#[derive(clap::Parser)]
#[command(name = "rayorch-host", version, about)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// The form of everything on stderr; RUST_LOG chooses what is logged
    #[arg(long, global = true, value_enum, value_name = "FORM", default_value = "text")]
    #[arg(env = "RAYORCH_LOG_FORMAT", help_heading = "Logs")]
    pub log_format: LogFormat,
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a pipeline over files and folders, or resume
    Run(run::Args),
    /// Validate a pipeline and print its plan
    Check(check::Args),
    /// Show what has finished in an OUT folder
    Status(status::Args),
    /// Show what happened to one input
    Explain(explain::Args),
    /// Write an HTML page that shows where a run's time went
    Report(report::Args),
    /// Offer this machine's cores and GPUs to a run that listens
    Worker(worker::Args),
    /// Install ONNX Runtime into your cache
    Setup(setup::Args),
    /// Show which runtime, devices and models were found
    Doctor(doctor::Args),
    /// Create, build, test and inspect plugins
    Plugin(plugin::Args),
    /// Pack, sign, verify and distribute bundles
    Bundle(bundle::Args),
    /// Print the JSON Schema of pipeline files
    Schema,
    /// Print a completion script for a shell
    Completions(completions::Args),
}
