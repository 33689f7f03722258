//! The results of single Grains, kept until their input is done.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rayorch_core::Ordinals;
use rayorch_data::Input;
use rayorch_values::{Blob, BlobStore, Budget, Value, ValueLimits};

use super::inputs::is_gone;
use super::{Ledger, json_column, to_json};
use crate::error::{Error, Result};

/// SQLite refuses a row of a gigabyte.
const LARGEST_BYTES: u64 = 900_000_000;

pub(crate) struct Checkpoint {
    pub call: String,
    pub ordinals: Ordinals,
    pub outputs: Vec<Value>,
}

impl Ledger {
    pub(crate) fn has_checkpoints(&self) -> Result<bool> {
        self.has_rows("checkpoints")
    }

    /// A checkpoint only saves time, so one that cannot be kept is passed over with a warning.
    pub(crate) fn save(
        &self,
        input: &Input,
        checkpoint: &Checkpoint,
        budget: &Budget,
    ) -> Result<()> {
        let outputs = Value::list(&checkpoint.outputs, budget);
        let offset_in_input = |blob: &Blob| {
            blob.file_range()
                .filter(|(path, ..)| *path == input.location)
                .map(|(_, offset, _)| offset)
        };
        let content = |blob: &Blob| match offset_in_input(blob) {
            Some(_) => Ok(None),
            None if blob.len() > LARGEST_BYTES => Err(std::io::Error::other("a blob is too large")),
            None => blob.read(0, blob.len()).map(Some),
        };
        let contents = match outputs.blobs().iter().map(content).collect::<Result<Vec<_>, _>>() {
            Ok(contents) => contents,
            Err(error) => {
                tracing::warn!("{}: no checkpoint of `{}`: {error}", input.name, checkpoint.call);
                return Ok(());
            }
        };

        let (location, ordinals) = (input.location.as_bytes(), to_json(&checkpoint.ordinals));
        let values =
            (location, input.row, &input.fingerprint, &checkpoint.call, ordinals, outputs.bytes());
        self.execute("INSERT INTO checkpoints VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)?;
        let id = self.db.last_insert_rowid();
        for (blob, bytes) in outputs.blobs().iter().zip(contents) {
            let values =
                (id, blob.id() as i64, offset_in_input(blob), blob.len(), bytes.as_deref());
            self.execute("INSERT OR IGNORE INTO checkpoint_blobs VALUES (?, ?, ?, ?, ?)", values)?;
        }
        Ok(())
    }

    /// The checkpoints of `input` as it is now. Their blobs come back under the budget.
    pub(crate) fn recall(&self, input: &Input, blobs: &BlobStore) -> Result<Vec<Checkpoint>> {
        let sql = "SELECT id, call, ordinals, outputs FROM checkpoints WHERE location = ? AND row = ? AND fingerprint = ?";
        let mut stored = Vec::new();
        for location in self.checkpoint_locations(input)? {
            stored.extend(self.rows(sql, (location, input.row, &input.fingerprint), |row| {
                Ok((row.get(0)?, row.get(1)?, json_column(row, 2)?, row.get(3)?))
            })?);
        }

        let restore = |(id, call, ordinals, bytes): (i64, String, Ordinals, Vec<u8>)| {
            let sql = "SELECT id, offset, length, bytes FROM checkpoint_blobs WHERE checkpoint = ?";
            let held = self.rows(sql, [id], |row| {
                let blob = match row.get(1)? {
                    Some(offset) => {
                        Ok(blobs.file(input.location.clone().into(), offset, row.get(2)?))
                    }
                    None => blobs.write(row.get(3)?),
                };
                Ok((row.get::<_, i64>(0)? as u64, blob))
            })?;
            let held = held.into_iter().map(|(id, blob)| Ok((id, blob?)));
            let held: std::collections::HashMap<_, _> = held
                .collect::<std::io::Result<_>>()
                .map_err(|error| Error::Run(format!("cannot restore a checkpoint: {error}")))?;
            let limits = ValueLimits { bytes: u64::MAX, depth: ValueLimits::MAX_DEPTH };
            let list = Value::decode(&bytes, &limits, blobs.budget(), |id| held.get(&id).cloned());
            // The scheduler runs again a Grain whose checkpoint has the wrong number of outputs.
            let outputs =
                list.ok().and_then(|list| list.elements(blobs.budget())).unwrap_or_default();
            Ok(Checkpoint { call, ordinals, outputs })
        };
        stored.into_iter().map(restore).collect()
    }

    pub(crate) fn forget_checkpoints_of(&self, input: &Input) -> Result<()> {
        let sql = "DELETE FROM checkpoints WHERE location = ? AND row = ? RETURNING id";
        for location in self.checkpoint_locations(input)? {
            for id in self.rows(sql, (location, input.row), |row| row.get::<_, i64>(0))? {
                self.execute("DELETE FROM checkpoint_blobs WHERE checkpoint = ?", [id])?;
            }
        }
        Ok(())
    }

    /// Where `input` is, and where it was before its folder moved.
    fn checkpoint_locations(&self, input: &Input) -> Result<Vec<Vec<u8>>> {
        let sql = "SELECT DISTINCT location FROM checkpoints WHERE fingerprint = ? AND row = ?";
        let mut locations: Vec<Vec<u8>> =
            self.rows(sql, (&input.fingerprint, input.row), |row| row.get(0))?;
        let name = Path::new(&input.location).file_name();
        locations
            .retain(|old| is_gone(old) && Path::new(OsStr::from_bytes(old)).file_name() == name);
        locations.push(input.location.as_bytes().to_vec());
        Ok(locations)
    }

    pub(crate) fn forget_checkpoints(&self) -> Result<()> {
        Ok(self.db.execute_batch("DELETE FROM checkpoints; DELETE FROM checkpoint_blobs")?)
    }
}
