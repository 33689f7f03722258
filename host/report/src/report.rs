//! What the page shows. `page/types.d.ts` describes the same object to the script.

use std::path::Path;

use rayorch_engine::{Error, FailureRow, InputCounts, Ledger, Summary};
use serde::Serialize;
use serde_json::value::RawValue;

/// Limits on the failures that a page lists. `failures.jsonl` has them all, in full.
const SAVED_FAILURES: u32 = 10_000;
const LIVE_FAILURES: u32 = 1_000;
const CAUSE_BYTES: usize = 1_000;

/// The state of one OUT folder.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    out: String,
    live: bool,
    state: State,
    /// Why a stopped run stopped.
    cause: Option<String>,
    inputs: InputCounts,
    profile: Option<Box<RawValue>>,
    failure_count: u64,
    failures: Vec<FailureRow>,
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    #[default]
    Running,
    Finished,
    Stopped,
    Killed,
}

impl Report {
    /// Reads the report from the ledger in `out`. The run may have ended or still be going.
    pub fn read(out: &Path) -> Result<Self, Error> {
        let ledger = Ledger::open(out)?;
        let account = ledger.account()?;
        let cause = account.last_run.as_ref().and_then(|run| run["stopped"]["cause"].as_str());
        let state = match (&account.last_run, cause) {
            _ if account.running => State::Running,
            (None, _) => State::Killed,
            (_, Some(_)) => State::Stopped,
            (_, None) => State::Finished,
        };
        let mut report = Self {
            out: out.display().to_string(),
            state,
            cause: cause.map(str::to_owned),
            inputs: account.inputs,
            profile: ledger.profile()?,
            ..Self::default()
        };
        report.read_failures(&ledger, SAVED_FAILURES)?;
        Ok(report)
    }

    /// The report of a run in this process. `run` is `None` until the run's first summary.
    pub(crate) fn live(
        out: &Path,
        run: Option<(&Summary, Ledger)>,
        over: bool,
    ) -> Result<Self, Error> {
        let mut report = Self { out: out.display().to_string(), live: true, ..Self::default() };
        let Some((summary, ledger)) = run else { return Ok(report) };
        report.cause = summary.stopped.as_ref().map(|stop| stop.cause.clone());
        if over {
            report.state = if report.cause.is_some() { State::Stopped } else { State::Finished };
        }
        report.inputs = summary.inputs;
        report.profile = Some(summary.profile().map_err(|error| Error::Run(error.to_string()))?);
        report.read_failures(&ledger, LIVE_FAILURES)?;
        Ok(report)
    }

    fn read_failures(&mut self, ledger: &Ledger, most: u32) -> Result<(), Error> {
        (self.failure_count, self.failures) = ledger.latest_failures(most)?;
        for cause in self.failures.iter_mut().map(|row| &mut row.failure.cause) {
            if cause.len() > CAUSE_BYTES {
                cause.replace_range(cause.floor_char_boundary(CAUSE_BYTES).., "…");
            }
        }
        Ok(())
    }
}
