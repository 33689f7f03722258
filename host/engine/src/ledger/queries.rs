//! The queries behind `status`, `explain` and the report.

use std::collections::BTreeMap;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rayorch_core::{Failure, Fate, Outcome, Status};
use serde::Serialize;

use super::inputs::status_column;
use super::{InputCounts, Ledger, json_column};
use crate::error::Result;

/// All that the runs on one OUT have finished.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Account {
    pub inputs: InputCounts,
    /// Failures that cost no input its results.
    pub tolerated: u64,
    /// Grains of unfinished or failed inputs that will not run again.
    pub checkpoints: u64,
    pub runs: u64,
    pub running: bool,
    /// The closing summary of the last run, unless it is running or was killed.
    pub last_run: Option<serde_json::Value>,
}

/// One line of `failures.jsonl`.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct FailureRow {
    pub input: String,
    #[serde(flatten)]
    pub failure: Failure,
}

impl fmt::Display for FailureRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.input, self.failure)
    }
}

/// What happened to one input.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct InputRecord {
    pub input: String,
    pub location: String,
    pub status: Status,
    /// For each sink.
    pub outcomes: BTreeMap<String, Outcome>,
    /// The files and shards under OUT that hold its results.
    pub outputs: Vec<String>,
    pub history: Vec<Step>,
    pub failures: Vec<Failure>,
}

/// How `count` consecutive siblings, from the one at `ordinals`, ended at a Call.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Step {
    pub call: String,
    pub ordinals: Vec<u32>,
    pub count: u32,
    pub fate: Fate,
}

impl Ledger {
    /// The local folder that holds `.rayorch/`.
    pub fn folder(&self) -> &Path {
        &self.out
    }

    pub fn account(&self) -> Result<Account> {
        let mut inputs = InputCounts::default();
        let sql = "SELECT status, count(*) FROM inputs GROUP BY status";
        for (status, count) in
            self.rows(sql, [], |row| Ok((status_column(row, 0)?, row.get(1)?)))?
        {
            inputs.add(status, count);
        }
        let count = |sql: &str| {
            self.db.query_row(&format!("SELECT count(*) FROM {sql}"), [], |row| row.get(0))
        };
        let last = "SELECT summary FROM runs WHERE id = (SELECT max(id) FROM runs) AND summary IS NOT NULL";
        Ok(Account {
            inputs,
            tolerated: count("failures WHERE failure ->> 'tolerated'")?,
            checkpoints: count("checkpoints")?,
            runs: count("runs")?,
            running: self.is_running(),
            last_run: self.rows(last, [], |row| json_column(row, 0))?.pop(),
        })
    }

    /// Every failure, tolerated or not, in the order that the inputs finished.
    pub fn for_each_failure(&self, mut visit: impl FnMut(FailureRow) -> Result<()>) -> Result<()> {
        let sql =
            "SELECT name, failure FROM failures JOIN inputs ON id = input ORDER BY input, position";
        let mut statement = self.db.prepare(sql)?;
        let mut rows = statement.query_map([], failure_row)?;
        rows.try_for_each(|row| visit(row?))
    }

    /// How many failures there are, tolerated or not, and the latest `most` of them, newest first.
    pub fn latest_failures(&self, most: u32) -> Result<(u64, Vec<FailureRow>)> {
        let sql = "SELECT name, failure FROM failures JOIN inputs ON id = input
                   ORDER BY input DESC, position DESC LIMIT ?";
        let latest = self.rows(sql, [most], failure_row)?;
        Ok((self.db.query_row("SELECT count(*) FROM failures", [], |row| row.get(0))?, latest))
    }

    /// The inputs that `input` names: by the name that messages use, by a path to the file, or
    /// else by the end of a name.
    pub fn explain(&self, input: &str) -> Result<Vec<InputRecord>> {
        let location = Path::new(input).canonicalize().unwrap_or_default();
        let exact =
            "SELECT id FROM inputs WHERE name = ?1 UNION SELECT id FROM inputs WHERE location = ?2";
        let mut found: Vec<i64> =
            self.rows(exact, (input, location.as_os_str().as_bytes()), |row| row.get(0))?;
        if found.is_empty() {
            let ending = "SELECT id FROM inputs WHERE substr(name, -length(?1) - 1) = '/' || ?1";
            found = self.rows(ending, [input], |row| row.get(0))?;
        }
        found.into_iter().map(|id| self.input_record(id)).collect()
    }

    fn input_record(&self, id: i64) -> Result<InputRecord> {
        let outputs = "SELECT path FROM files WHERE input = ?1
                       UNION SELECT path FROM shards JOIN segments ON shard = id WHERE input = ?1";
        let outputs = self.rows(outputs, [id], |row| row.get(0))?;
        let failures = "SELECT failure FROM failures WHERE input = ? ORDER BY position";
        let failures = self.rows(failures, [id], |row| json_column(row, 0))?;
        let sql = "SELECT name, location, status, outcomes, history FROM inputs WHERE id = ?";
        Ok(self.db.query_row(sql, [id], |row| {
            let history = json_column::<Vec<_>>(row, 4)?.into_iter();
            Ok(InputRecord {
                input: row.get(0)?,
                location: String::from_utf8_lossy(row.get_ref(1)?.as_blob()?).into_owned(),
                status: status_column(row, 2)?,
                outcomes: json_column(row, 3)?,
                history: history
                    .map(|(call, ordinals, count, fate)| Step { call, ordinals, count, fate })
                    .collect(),
                outputs,
                failures,
            })
        })?)
    }
}

fn failure_row(row: &rusqlite::Row<'_>) -> rusqlite::Result<FailureRow> {
    Ok(FailureRow { input: row.get(0)?, failure: json_column(row, 1)? })
}
