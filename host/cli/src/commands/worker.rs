use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use rayorch_engine::{ByteSize, WorkerOptions, run_worker};

use super::cluster_args::TokenArgs;
use crate::exit::interrupt_on_signal;

#[derive(clap::Args)]
pub struct Args {
    /// The coordinator's address, as in head-node:7400
    #[arg(long, value_name = "ADDR")]
    join: String,
    #[command(flatten)]
    token: TokenArgs,
    /// What logs and summaries call this worker [default: HOST-PID]
    #[arg(long)]
    name: Option<String>,
    /// How many batches may compute at once [default: one for each core]
    #[arg(long, value_name = "N")]
    cores: Option<NonZeroUsize>,
    /// The budget for blobs and guest memory, as in 8GiB [default: half of the machine's]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    /// Also run the stages that ask for this label
    #[arg(long = "label", value_name = "LABEL")]
    labels: Vec<String>,
    /// Use this trust policy in place of your own
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// How long to keep trying to reach the coordinator
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = humantime::parse_duration)]
    wait: Duration,
    /// The UDP address at which other workers fetch blobs [default: any free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut options = WorkerOptions::new(args.join, args.token.read()?);
    (options.name, options.cores, options.labels) = (args.name, args.cores, args.labels);
    (options.trust, options.wait, options.listen) = (args.trust, args.wait, args.listen);
    options.memory_bytes = args.memory.map(|size| size.0);
    options.builtins = super::STANDARD;
    interrupt_on_signal(options.interrupt.clone())?;
    run_worker(&options)?;
    Ok(ExitCode::SUCCESS)
}
