//! What the page shows. `page/types.d.ts` describes the same object to the script.

use std::path::Path;

use rayorch_engine::{Error, FailureRow, InputCounts, Ledger, Summary};
use serde::Serialize;
use serde_json::value::RawValue;

/// `failures.jsonl` has the rest, and the whole of each cause.
const SAVED_FAILURES: u32 = 10_000;
const LIVE_FAILURES: u32 = 1_000;
const CAUSE_BYTES: usize = 1_000;

/// The state of one OUT folder.
#[derive(Debug, Serialize)]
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

#[derive(Debug, Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    Running,
    Finished,
    Stopped,
    Killed,
}

impl Report {
    /// Of a run that has ended in any way, or is still going.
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
            state,
            cause: cause.map(str::to_owned),
            inputs: account.inputs,
            profile: ledger.profile()?,
            ..Self::starting(out)
        };
        report.read_failures(&ledger, SAVED_FAILURES)?;
        Ok(report)
    }

    /// Of a run in this process, which has neither a summary nor a ledger at first.
    pub(crate) fn live(
        out: &Path,
        run: Option<(&Summary, Ledger)>,
        over: bool,
    ) -> Result<Self, Error> {
        let mut report = Self { live: true, ..Self::starting(out) };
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

    fn starting(out: &Path) -> Self {
        Self {
            out: out.display().to_string(),
            live: false,
            state: State::Running,
            cause: None,
            inputs: InputCounts::default(),
            profile: None,
            failure_count: 0,
            failures: Vec::new(),
        }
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
