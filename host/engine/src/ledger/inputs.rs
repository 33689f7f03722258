//! Which inputs have finished, and how.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rayorch_core::{Failure, Fate, Ordinals, Outcome, Status};
use rayorch_data::{Input, InputKey};
use rusqlite::Row;
use serde::Serializer;

use super::{Ledger, to_json};
use crate::error::Result;

/// What an earlier run recorded of an input.
pub(crate) struct Known {
    pub key: InputKey,
    pub fingerprint: String,
    pub status: Status,
}

/// How an input finished.
pub(crate) struct Ending<'a> {
    pub status: Status,
    pub outcomes: Vec<(&'a str, Outcome)>,
    pub history: Vec<(&'a str, &'a Ordinals, u32, Fate)>,
    pub failures: &'a [Failure],
}

impl Ledger {
    pub(crate) fn has_inputs(&self) -> Result<bool> {
        self.has_rows("inputs")
    }

    /// Finds `input` at its location, or else under its name at a location that is gone, which is
    /// what a folder that was moved looks like.
    pub(crate) fn find(&self, input: &Input) -> Result<Option<Known>> {
        let known = |row: &Row<'_>| {
            Ok(Known {
                key: InputKey(row.get(0)?),
                fingerprint: row.get(1)?,
                status: status_column(row, 2)?,
            })
        };
        let sql = "SELECT id, fingerprint, status FROM inputs WHERE location = ? AND row = ?";
        if let Some(found) = self.rows(sql, (input.location.as_bytes(), input.row), known)?.pop() {
            return Ok(Some(found));
        }
        let sql = "SELECT id, fingerprint, status, location FROM inputs WHERE name = ?";
        let namesakes = self.rows(sql, [&input.name], |row| {
            Ok(is_gone(row.get_ref(3)?.as_blob()?).then_some(known(row)?))
        })?;
        Ok(namesakes.into_iter().flatten().next())
    }

    /// The records of a file that is now `rows` long which no longer match a row: those past its
    /// end, and the record of the whole file from a run that could not read it.
    pub(crate) fn rows_beyond(&self, location: &OsStr, rows: u64) -> Result<Vec<InputKey>> {
        let sql = "SELECT id FROM inputs WHERE location = ?1 AND row > ?2
                   UNION SELECT id FROM inputs WHERE location = ?1 AND row = 0";
        self.rows(sql, (location.as_bytes(), rows), |row| row.get(0).map(InputKey))
    }

    /// The key after every one in use.
    pub(crate) fn next_key(&self) -> Result<InputKey> {
        let sql = "SELECT coalesce(max(id), 0) + 1 FROM inputs";
        Ok(self.db.query_row(sql, [], |row| row.get(0).map(InputKey))?)
    }

    pub(crate) fn record(&self, key: InputKey, input: &Input, ending: &Ending<'_>) -> Result<()> {
        let mut outcomes = Vec::new();
        let _ =
            serde_json::Serializer::new(&mut outcomes).collect_map(ending.outcomes.iter().copied());
        let values = (
            key.0,
            input.location.as_bytes(),
            input.row,
            &input.name,
            &input.fingerprint,
            status_text(ending.status),
            String::from_utf8_lossy(&outcomes),
            to_json(&ending.history),
        );
        self.execute("INSERT INTO inputs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", values)?;
        for (position, failure) in ending.failures.iter().enumerate() {
            self.execute(
                "INSERT INTO failures VALUES (?, ?, ?)",
                (key.0, position, to_json(failure)),
            )?;
        }
        Ok(())
    }

    /// Removes an input's record and marks its rows stale. Returns the files that it owned.
    pub(crate) fn forget(&self, key: InputKey) -> Result<Vec<String>> {
        self.execute("DELETE FROM inputs WHERE id = ?", [key.0])?;
        self.execute("DELETE FROM failures WHERE input = ?", [key.0])?;
        self.execute("UPDATE segments SET input = NULL WHERE input = ?", [key.0])?;
        self.rows("DELETE FROM files WHERE input = ? RETURNING path", [key.0], |row| row.get(0))
    }
}

/// Whether `location` was a local file that is no longer there.
pub(super) fn is_gone(location: &[u8]) -> bool {
    let path = Path::new(OsStr::from_bytes(location));
    path.is_absolute() && path.symlink_metadata().is_err()
}

fn status_text(status: Status) -> &'static str {
    match status {
        Status::Done => "done",
        Status::Dropped => "dropped",
        Status::Failed => "failed",
    }
}

pub(super) fn status_column(row: &Row<'_>, column: usize) -> rusqlite::Result<Status> {
    let text = row.get_ref(column)?.as_str()?;
    let known =
        [Status::Done, Status::Dropped].into_iter().find(|status| status_text(*status) == text);
    Ok(known.unwrap_or(Status::Failed))
}
