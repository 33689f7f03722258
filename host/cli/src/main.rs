//! The `rayorch-host` command line.

mod commands;
mod logging;
mod progress;
mod signals;
mod summary;
mod terminal;

use std::process::ExitCode;

use clap::Parser;
use rayorch_engine::Error;

// Blobs are made on one thread and freed on another, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "rayorch-host", version, about)]
enum Command {
    /// Run a pipeline over files and folders, or resume
    Run(commands::run::Args),
    /// Validate a pipeline and print its plan
    Check(commands::check::Args),
    /// Show what has finished in an OUT folder
    Status(commands::status::Args),
    /// Show what happened to one input
    Explain(commands::explain::Args),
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
    let command = Command::parse();
    logging::start();
    let outcome = match command {
        Command::Run(args) => commands::run::run(args),
        Command::Check(args) => commands::check::run(args),
        Command::Status(args) => commands::status::run(args),
        Command::Explain(args) => commands::explain::run(args),
        Command::Worker(args) => commands::worker::run(args),
        Command::Setup(args) => commands::setup::run(args),
        Command::Doctor(args) => commands::doctor::run(args),
        Command::Plugin(args) => commands::plugin::run(args),
        Command::Bundle(args) => commands::bundle::run(args),
    };
    outcome.unwrap_or_else(|error| {
        let (text, exit) = match error.downcast_ref() {
            Some(Error::Pipeline(report)) => (report.clone(), Exit::Usage),
            Some(Error::Usage(_)) => (format!("error: {error:#}"), Exit::Usage),
            _ => (format!("error: {error:#}"), Exit::Unfinished),
        };
        terminal::note(&text);
        exit.into()
    })
}
