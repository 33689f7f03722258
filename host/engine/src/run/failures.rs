//! `OUT/failures.jsonl`: a copy of the ledger's failures, for people and scripts.

use std::io::{BufWriter, Write};

use rayorch_data::out::{FAILURES_FILE, Folder, STATE_DIR};

use crate::error::Result;
use crate::ledger::{FailureRow, Ledger};

pub(super) fn append(out: &Folder, rows: &[FailureRow]) -> Result<()> {
    // A store gets the file when the run ends.
    if rows.is_empty() || out.remote().is_some() {
        return Ok(());
    }
    let lines: String = rows.iter().map(line).collect();
    let written =
        out.append_to(FAILURES_FILE).and_then(|mut file| file.write_all(lines.as_bytes()));
    Ok(written.map_err(|error| out.cannot("write", FAILURES_FILE, error))?)
}

/// Makes the file agree with the ledger. With no failures there is no file.
pub(super) fn rewrite(out: &Folder, ledger: &Ledger) -> Result<()> {
    let temporary = format!("{STATE_DIR}/{FAILURES_FILE}");
    let failed = |error| out.cannot("write", FAILURES_FILE, error);
    let mut file = None;
    ledger.for_each_failure(|row| {
        let file = match &mut file {
            Some(file) => file,
            empty => empty.insert(BufWriter::new(out.dir().create(&temporary).map_err(failed)?)),
        };
        Ok(file.write_all(line(&row).as_bytes()).map_err(failed)?)
    })?;
    if let Some(mut file) = file {
        file.flush().map_err(failed)?;
        out.deliver(&temporary, FAILURES_FILE)?;
    } else if out.exists(FAILURES_FILE)? {
        out.remove(FAILURES_FILE).and_then(|()| out.settle())?;
    }
    Ok(())
}

fn line(row: &FailureRow) -> String {
    format!("{}\n", serde_json::json!(row))
}
