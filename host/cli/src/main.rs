//! The `rayorch-host` command line.

mod commands;
mod logging;
mod progress;
mod signals;
mod summary;
mod table;
mod terminal;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use logging::LogFormat;
use rayorch_engine::Error;
use tracing::Level;

// Blobs are made on one thread and freed on another, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "rayorch-host", version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The form of everything on stderr; RUST_LOG chooses what is logged
    #[arg(long, global = true, value_enum, value_name = "FORM", default_value = "text")]
    #[arg(env = "RAYORCH_LOG_FORMAT", help_heading = "Logs")]
    log_format: LogFormat,
}

#[derive(Subcommand)]
enum Command {
    /// Run a pipeline over files and folders, or resume
    Run(commands::run::Args),
    /// Validate a pipeline and print its plan
    Check(commands::check::Args),
    /// Show what has finished in an OUT folder
    Status(commands::status::Args),
    /// Show what happened to one input
    Explain(commands::explain::Args),
    /// Write an HTML page that shows where a run's time went
    Report(commands::report::Args),
    /// Offer this machine's cores and GPUs to a run that listens
    Worker(commands::worker::Args),
    /// Install ONNX Runtime into your cache
    Setup(commands::setup::Args),
    /// Show which runtime, devices and models were found
    Doctor(commands::doctor::Args),
    /// Create, build, test and inspect plugins
    Plugin(commands::plugin::Args),
    /// Pack, sign, verify and distribute bundles
    Bundle(commands::bundle::Args),
    /// Print the JSON Schema of pipeline files
    Schema,
    /// Print a completion script for a shell
    Completions(commands::completions::Args),
}

/// The exit statuses other than success.
#[derive(Clone, Copy)]
enum Exit {
    Unfinished = 1,
    Usage = 2,
    InputsFailed = 3,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

fn main() -> ExitCode {
    let Cli { command, log_format } = Cli::parse();
    logging::start(log_format);
    let outcome = match command {
        Command::Run(args) => commands::run::run(args),
        Command::Check(args) => commands::check::run(args),
        Command::Status(args) => commands::status::run(args),
        Command::Explain(args) => commands::explain::run(args),
        Command::Report(args) => commands::report::run(args),
        Command::Worker(args) => commands::worker::run(args),
        Command::Setup(args) => commands::setup::run(args),
        Command::Doctor(args) => commands::doctor::run(args),
        Command::Plugin(args) => commands::plugin::run(args),
        Command::Bundle(args) => commands::bundle::run(args),
        Command::Schema => commands::schema::run(),
        Command::Completions(args) => commands::completions::run(args),
    };
    outcome.unwrap_or_else(|error| {
        let (text, exit) = match error.downcast_ref() {
            Some(Error::Pipeline(report)) => (report.clone(), Exit::Usage),
            Some(Error::Usage(_)) => (format!("error: {error:#}"), Exit::Usage),
            _ => (format!("error: {error:#}"), Exit::Unfinished),
        };
        terminal::note_at(Level::ERROR, &text);
        exit.into()
    })
}
