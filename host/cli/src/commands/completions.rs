use std::process::ExitCode;

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    shell: Shell,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    // `generate` would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), env!("CARGO_BIN_NAME"), &mut script);
    // clap_complete 4.6 escapes the hyphen in our name in two ways, which breaks the bash script.
    let script = String::from_utf8(script)?.replace("rayorch__subcmd__host", "rayorch__host");
    terminal::print_verbatim(script.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
