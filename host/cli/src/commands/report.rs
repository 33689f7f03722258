use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use rayorch_engine::{Error, Ledger};
use rayorch_report::Report;

use crate::terminal::{self, path_line};

#[derive(clap::Args)]
pub struct Args {
    /// The OUT folder of a run
    out: PathBuf,
    /// Where to write the page [default: OUT/report.html]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let html = Report::read(&args.out)?.html()?;
    let path = args.output.map_or_else(|| default_path(&args.out), Ok)?;
    fs::write(&path, html).with_context(|| format!("cannot write {}", path_line(&path)))?;
    terminal::print(&path_line(&path))?;
    Ok(ExitCode::SUCCESS)
}

/// Refuses to overwrite a `report.html` that is not a report, since a sink may have written it.
fn default_path(out: &Path) -> Result<PathBuf, Error> {
    let path = Ledger::open(out)?.folder().join("report.html");
    let mut start = Vec::new();
    let read = File::open(&path).and_then(|file| file.take(1024).read_to_end(&mut start));
    if path.symlink_metadata().is_err() || read.is_ok() && rayorch_report::is_report(&start) {
        return Ok(path);
    }
    Err(Error::Usage(format!(
        "{} exists and is not a report\nhelp: name another file with --output",
        path_line(&path)
    )))
}
