//! The `rayorch-host` command line.
//!
//! clap parses the arguments, and one module in `commands` calls the library crates. All output
//! goes through `terminal`. `main` prints any error, and chooses the exit status from its type.

mod commands;
mod exit;
mod logging;
mod progress;
mod summary;
mod table;
mod terminal;

use std::process::ExitCode;

use clap::Parser;
use commands::{Cli, Command};
use exit::Exit;
use rayorch_engine::Error;
use tracing::Level;

// Blobs are made on one thread and freed on another, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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
