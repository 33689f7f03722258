use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use rayorch_engine::{ByteSize, Error, OnChange, Policy, RunOptions};
use rayorch_report::{Server, parse_address};
use tracing::Level;

use super::cluster_args::ListenArgs;
use super::pipeline_args::PipelineArgs;
use crate::exit::{Exit, interrupt_on_signal};
use crate::progress::Progress;
use crate::{summary, terminal};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pipeline: PipelineArgs,
    /// Files and folders [default: the folder of the pipeline file]
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder for the results and the ledger; a run into the same folder resumes
    #[arg(short, long)]
    out: PathBuf,
    /// Print the summary to stdout as one JSON object
    #[arg(long)]
    json: bool,
    /// Take only the first N inputs
    #[arg(long, value_name = "N")]
    limit: Option<u64>,

    /// Serve a live report, and Prometheus metrics at /metrics; a port alone is on loopback
    #[arg(long, value_name = "ADDR", value_parser = parse_address, help_heading = "Watching")]
    ui: Option<SocketAddr>,
    /// Write every batch to a file that Perfetto opens
    #[arg(long, value_name = "FILE", help_heading = "Watching")]
    trace: Option<PathBuf>,

    /// Run again the inputs that failed before
    #[arg(long, help_heading = "Failures and resuming")]
    retry_failed: bool,
    /// Stop once more than N inputs have failed
    #[arg(long, value_name = "N", help_heading = "Failures and resuming")]
    max_failures: Option<u64>,
    /// Stop at the first input that fails
    #[arg(long, conflicts_with = "max_failures", help_heading = "Failures and resuming")]
    fail_fast: bool,
    /// Keep the results in OUT even if another pipeline, plugin or model made them
    #[arg(long, help_heading = "Failures and resuming")]
    accept_changes: bool,
    /// Remove the results in OUT and start again
    #[arg(long, conflicts_with = "accept_changes", help_heading = "Failures and resuming")]
    restart: bool,

    /// The budget for blobs, queues and guest memory, as in 8GiB [default: half of the machine's]
    #[arg(long, value_name = "SIZE", help_heading = "Tuning")]
    memory: Option<ByteSize>,
    /// How many batches may compute at once [default: one for each core]
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    cores: Option<NonZeroUsize>,
    /// The order in which items run
    #[arg(long, value_enum, default_value = "adaptive", help_heading = "Tuning")]
    policy: PolicyName,
    /// The most inputs in progress at once [default: enough to fill every batch]
    #[arg(long, value_name = "N", help_heading = "Tuning")]
    max_active: Option<NonZeroUsize>,

    #[command(flatten)]
    cluster: ListenArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum PolicyName {
    /// Oldest first, with slow start for each parent and batches that wait to fill
    Adaptive,
    /// Oldest first, at once
    Fifo,
    /// Newest first, at once
    Lifo,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut options = RunOptions::new(args.inputs, args.out);
    options.limit = args.limit;
    options.trace = args.trace;
    options.retry_failed = args.retry_failed;
    options.max_failures = if args.fail_fast { Some(0) } else { args.max_failures };
    options.on_change = match (args.restart, args.accept_changes) {
        (true, _) => OnChange::Restart,
        (_, true) => OnChange::Accept,
        _ => OnChange::Refuse,
    };
    options.memory_bytes = args.memory.map(|size| size.0);
    (options.cores, options.max_active) = (args.cores, args.max_active);
    options.policy = match args.policy {
        PolicyName::Adaptive => Policy::Adaptive,
        PolicyName::Fifo => Policy::Fifo,
        PolicyName::Lifo => Policy::Lifo,
    };
    args.cluster.apply(&mut options)?;

    let pipeline = args.pipeline.load()?;
    interrupt_on_signal(options.interrupt.clone())?;
    let server = args.ui.map(|address| serve(address, &options.out)).transpose()?;
    let mut progress = Progress::new();
    let finished = pipeline.run(&options, &mut |summary| {
        progress.show(summary);
        server.iter().for_each(|server| server.show(summary));
    });
    drop(progress);

    let finished = finished?;
    let level = if finished.stopped.is_some() { Level::ERROR } else { Level::INFO };
    terminal::note_at(level, &summary::closing(&finished, &options.out));
    if args.json {
        terminal::print_json(&finished)?;
    }
    if let Some(server) = server {
        server.finish(&finished);
    }
    Ok(match finished.inputs.failed {
        _ if finished.stopped.is_some() => Exit::Unfinished.into(),
        0 => ExitCode::SUCCESS,
        _ => Exit::InputsFailed.into(),
    })
}

fn serve(address: SocketAddr, out: &Path) -> Result<Server, Error> {
    let server = Server::start(address, out).map_err(|error| {
        Error::Usage(format!(
            "cannot serve the live report on {address}: {error}\nhelp: `--ui 0` takes any free port"
        ))
    })?;
    terminal::note(&format!("the live report is at http://{}/", server.address()));
    if !server.address().ip().is_loopback() {
        tracing::warn!("anyone who can reach that address can read input names and error text");
    }
    Ok(server)
}
