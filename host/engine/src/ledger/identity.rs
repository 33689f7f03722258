//! Notices when a run would mix its results with those of another pipeline.

use std::collections::{BTreeMap, BTreeSet};

use super::digests::Identity;
use super::{Ledger, json_column, to_json};
use crate::error::Result;

/// The keys whose values differ from the last run's.
#[derive(Default)]
pub(crate) struct Changes {
    /// Finished work depends on these.
    pub used: BTreeSet<String>,
    pub unused: BTreeSet<String>,
}

impl Ledger {
    pub(crate) fn changes(&self, identity: &Identity) -> Result<Changes> {
        let read = |row: &rusqlite::Row<'_>| Ok((row.get(0)?, json_column(row, 1)?, row.get(2)?));
        let stored: Vec<(String, BTreeMap<String, String>, bool)> =
            self.rows("SELECT part, settings, used FROM identity", [], read)?;
        let mut changes = Changes::default();
        for (part, before, used) in stored {
            // A Call that is gone shows as a change of the flow.
            let Some(now) = identity.get(&part) else { continue };
            let changed =
                before.keys().chain(now.keys()).filter(|key| before.get(*key) != now.get(*key));
            if used { &mut changes.used } else { &mut changes.unused }.extend(changed.cloned());
        }
        Ok(changes)
    }

    pub(crate) fn set_identity(&self, identity: &Identity) -> Result<()> {
        let sql = "INSERT INTO identity VALUES (?1, ?2, 0) ON CONFLICT DO UPDATE SET settings = ?2";
        identity
            .iter()
            .try_for_each(|(part, settings)| self.execute(sql, (part, to_json(settings))))
    }

    pub(crate) fn mark_used(&self, part: &str) -> Result<()> {
        self.execute("UPDATE identity SET used = 1 WHERE part = ?", [part])
    }
}
