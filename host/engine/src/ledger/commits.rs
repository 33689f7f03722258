//! The commit that each model's branch was at when an OUT first used it, so that a resumed run
//! goes on with the same weights.
//!
//! Each is a row of the `identity` table, under a part that no pipeline has. So a restart forgets
//! them, and a host that does not know them passes them over.

use std::collections::BTreeMap;

use rayorch_inference::Model;

use super::{Ledger, json_column, to_json};
use crate::error::{Error, Result};
use crate::pipeline::Pipeline;

/// A model that is declared in another way starts afresh.
fn part(model: &Model) -> String {
    format!("commit of {} {}", model.name(), model.identity())
}

impl Ledger {
    /// Gives each model the commit that earlier runs used.
    pub(crate) fn pin_models(&self, pipeline: &Pipeline) -> Result<()> {
        for model in pipeline.models().filter(|model| model.spec().hub.is_some()) {
            let sql = "SELECT settings FROM identity WHERE part = ?";
            let rows: Vec<BTreeMap<String, String>> =
                self.rows(sql, [part(model)], |row| json_column(row, 0))?;
            if let Some(commit) = rows.first().and_then(|row| row.get("commit"))
                && !model.pin(commit)
            {
                return Err(Error::Usage(format!(
                    "the results so far come from the commit {commit} of the model `{}`, and \
                     this pipeline has loaded another\nhelp: load the pipeline again",
                    model.name()
                )));
            }
        }
        Ok(())
    }

    /// Models are looked up only when a stage needs them, so this is called before each commit.
    pub(crate) fn note_models(&self, pipeline: &Pipeline) -> Result<()> {
        for model in pipeline.models() {
            let Some(commit) = model.commit() else { continue };
            let settings = to_json(&BTreeMap::from([("commit", commit)]));
            self.execute(
                "INSERT OR IGNORE INTO identity VALUES (?, ?, 0)",
                (part(model), settings),
            )?;
        }
        Ok(())
    }
}
