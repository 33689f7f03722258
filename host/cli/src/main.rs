//! The `rayorch-host` command line.

mod commands;

use std::process::ExitCode;

use clap::Parser;

#[derive(Parser)]
#[command(name = "rayorch-host", version, about)]
enum Command {
    /// Install ONNX Runtime into your cache
    Setup(commands::setup::Args),
    /// Show which runtime, devices and models were found
    Doctor(commands::doctor::Args),
    /// Create, build, test and inspect plugins
    Plugin(commands::plugin::Args),
    /// Pack, sign, verify and distribute bundles
    Bundle(commands::bundle::Args),
}

fn main() -> anyhow::Result<ExitCode> {
    match Command::parse() {
        Command::Setup(args) => commands::setup::run(args),
        Command::Doctor(args) => commands::doctor::run(args),
        Command::Plugin(args) => commands::plugin::run(args),
        Command::Bundle(args) => commands::bundle::run(args),
    }
}
