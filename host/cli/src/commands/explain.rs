use std::fmt::Write as _;
use std::path::PathBuf;
use std::process::ExitCode;

use rayorch_engine::{Error, Fate, InputRecord, Ledger, Step};

use crate::terminal::{self, one_line};

#[derive(clap::Args)]
pub struct Args {
    /// The OUT folder of a run
    out: PathBuf,
    /// An input's name as messages give it, or the path of its file
    input: String,
    /// Print one JSON object for each input of that name
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let records = Ledger::open(&args.out)?.explain(&args.input)?;
    if records.is_empty() {
        let (input, out) = (&args.input, args.out.display());
        return Err(Error::Usage(format!(
            "no input named `{input}` has finished in {out}\n\
             help: a name is a path under the INPUT folder, and for a row also `:LINE`; \
             `rayorch-host status {out}` says whether the run is over"
        ))
        .into());
    }
    for record in &records {
        match args.json {
            true => terminal::print_json(record)?,
            false => terminal::print(&describe(record)?)?,
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn describe(record: &InputRecord) -> Result<String, std::fmt::Error> {
    let word = |value: &dyn std::fmt::Debug| format!("{value:?}").to_lowercase();
    let mut text = format!("{}: {}\n", one_line(&record.input), word(&record.status));
    writeln!(text, "  read from {}", one_line(&record.location))?;
    for failure in &record.failures {
        writeln!(text, "  {}", one_line(&failure.to_string()))?;
    }
    let width = record.history.iter().map(|step| step.call.chars().count()).max().unwrap_or(0);
    for step in &record.history {
        writeln!(text, "  {:width$}  {}{}", step.call, siblings(step), fate(step.fate))?;
    }
    for (sink, outcome) in &record.outcomes {
        writeln!(text, "  sink {sink}: {}", word(outcome))?;
    }
    for output in &record.outputs {
        writeln!(text, "  wrote {}", one_line(output))?;
    }
    Ok(text)
}

/// Such as `[3, 0-17] `: children 0 to 17 of child 3.
fn siblings(step: &Step) -> String {
    let Some((first, above)) = step.ordinals.split_last() else { return String::new() };
    let above: String = above.iter().map(|ordinal| format!("{ordinal}, ")).collect();
    match step.count {
        1 => format!("[{above}{first}] "),
        count => format!("[{above}{first}-{}] ", first + count - 1),
    }
}

fn fate(fate: Fate) -> &'static str {
    match fate {
        Fate::Done => "done",
        Fate::Recalled => "done earlier, and recalled",
        Fate::Dropped => "dropped: an input was filtered out",
        Fate::Failed => "failed",
        Fate::Suppressed => "suppressed: an input or a sibling failed",
        _ => "not needed: its result could no longer reach a sink",
    }
}
