use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use rayorch_engine::{Account, FailureRow, Ledger};

use crate::summary::inputs_line;
use crate::terminal::{self, one_line};

#[derive(clap::Args)]
pub struct Args {
    /// The OUT folder of a run
    out: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let ledger = Ledger::open(&args.out)?;
    let account = ledger.account()?;
    if args.json {
        terminal::print_json(&account)?;
        return Ok(ExitCode::SUCCESS);
    }

    let mut text = format!("{}\n{}\n", state(&account), inputs_line(account.inputs));
    if account.checkpoints > 0 {
        writeln!(text, "{} items of unfinished inputs are checkpointed", account.checkpoints)?;
    }
    let mut by_call: BTreeMap<_, (u64, FailureRow)> = BTreeMap::new();
    ledger.for_each_failure(|row| {
        by_call.entry((row.failure.tolerated, row.failure.call.clone())).or_insert((0, row)).0 += 1;
        Ok(())
    })?;
    for ((tolerated, call), (count, example)) in by_call {
        let kind = if tolerated { "tolerated failures" } else { "failures" };
        writeln!(text, "{kind} in `{call}`: {count}, such as {}", one_line(&example.to_string()))?;
    }
    terminal::print(&text)?;
    Ok(ExitCode::SUCCESS)
}

fn state(account: &Account) -> String {
    const RESUME: &str = "run the same command again to resume";
    match account.last_run.as_ref().map(|summary| summary["stopped"]["cause"].as_str()) {
        _ if account.running => "a run is in progress".to_owned(),
        None => format!("the last run was cut short; {RESUME}"),
        Some(Some(cause)) => {
            format!("the last run stopped ({}); {RESUME}", cause.lines().next().unwrap_or(cause))
        }
        Some(None) => "the last run finished".to_owned(),
    }
}
