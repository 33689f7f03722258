//! Which files, and which bytes of which shards, belong to which input.

use rayorch_data::sink::{Mark, Packing, Register, Shape, Shard, Shards, Stale};
use rayorch_data::{InputKey, Result};
use rusqlite::{Params, Row};

use super::{Ledger, json_column, to_json};
use crate::Error;

impl Ledger {
    pub(crate) fn is_claimed(&self, path: &str) -> Result<bool, Error> {
        Ok(self.db.prepare_cached("SELECT 1 FROM files WHERE path = ?")?.exists([path])?)
    }

    /// Visits every file, shard and journal that a run has written.
    pub(crate) fn for_each_output(&self, visit: impl Fn(&str) -> Result<()>) -> Result<(), Error> {
        self.shards_where("journaled", [])?.iter().try_for_each(|shard| visit(&shard.file()))?;
        let mut statement =
            self.db.prepare("SELECT path FROM files UNION ALL SELECT path FROM shards")?;
        let mut paths = statement.query_map([], |row| row.get::<_, String>(0))?;
        paths.try_for_each(|path| Ok(visit(&path?)?))
    }

    fn shards_where(&self, condition: &str, params: impl Params) -> Result<Vec<Shard>> {
        let read = |row: &Row<'_>| {
            let is_packed = row.get::<_, Option<String>>(4)?.is_some();
            Ok(Shard {
                id: row.get(0)?,
                path: row.get(1)?,
                bytes: row.get(2)?,
                rows: row.get(3)?,
                packing: is_packed.then(|| json_column(row, 4)).transpose()?,
                journaled: row.get(5)?,
            })
        };
        let columns = "id, path, bytes, rows, packing, journaled";
        let sql = format!("SELECT {columns} FROM shards WHERE {condition} ORDER BY id");
        self.rows(&sql, params, read).map_err(failed)
    }

    fn change(&self, sql: &str, params: impl Params) -> Result<()> {
        self.execute(sql, params).map_err(failed)
    }
}

impl Register for Ledger {
    fn commit(&self) -> Result<()> {
        Ledger::commit(self).map_err(failed)
    }

    fn claim_file(&self, path: &str, input: InputKey) -> Result<bool> {
        self.change("INSERT OR IGNORE INTO files VALUES (?, ?)", (path, input.0))?;
        Ok(self.db.changes() == 1)
    }

    fn unclaim_file(&self, path: &str) -> Result<()> {
        self.change("DELETE FROM files WHERE path = ?", [path])
    }

    fn shards(&self, which: Shards<'_>) -> Result<Vec<Shard>> {
        let condition = match which {
            Shards::OpenOf(sink) => return self.shards_where("sink = ? AND NOT sealed", [sink]),
            Shards::WithStaleRows => "id IN (SELECT shard FROM segments WHERE input IS NULL)",
            Shards::Swapping => "swapping",
            Shards::Unpublished { open: true } => "journaled AND NOT published AND bytes > 0",
            Shards::Unpublished { .. } => "journaled AND NOT published AND bytes > 0 AND sealed",
            Shards::WithSpentJournal => {
                "journaled AND sealed AND NOT swapping AND (published OR bytes = 0)"
            }
        };
        self.shards_where(condition, [])
    }

    fn shard_count(&self, sink: &str) -> Result<u64> {
        let sql = "SELECT count(*) FROM shards WHERE sink = ?";
        self.db.query_row(sql, [sink], |row| row.get(0)).map_err(|error| failed(error.into()))
    }

    fn add_shard(&self, sink: &str, path: String, packing: Option<Packing>) -> Result<Shard> {
        // An earlier shard of this name was moved away. Its segments must not be cut from this one.
        let sql = "DELETE FROM segments WHERE shard IN (SELECT id FROM shards WHERE path = ?)";
        self.change(sql, [&path])?;
        let journaled = packing.is_some();
        let sql = "INSERT INTO shards (sink, path, packing, journaled) VALUES (?, ?, ?, ?)";
        self.change(sql, (sink, &path, packing.as_ref().map(to_json), journaled))?;
        Ok(Shard { id: self.db.last_insert_rowid(), path, bytes: 0, rows: 0, packing, journaled })
    }

    fn resize_shard(&self, shard: &Shard) -> Result<()> {
        let sql = "UPDATE shards SET bytes = ?, rows = ?, published = 0 WHERE id = ?";
        self.change(sql, (shard.bytes, shard.rows, shard.id))
    }

    fn mark(&self, shard: &Shard, mark: Mark) -> Result<()> {
        let assignment = match mark {
            Mark::Sealed => "sealed = 1",
            Mark::Swapped => "swapping = 0",
            Mark::JournalRemoved => "journaled = 0",
            Mark::Published(shape) => {
                let sql = "UPDATE shards SET published = 1, shape = ? WHERE id = ?";
                return self.change(sql, (shape.as_ref().map(to_json), shard.id));
            }
        };
        self.change(&format!("UPDATE shards SET {assignment} WHERE id = ?"), [shard.id])
    }

    fn shape_before(&self, shard: &Shard) -> Result<Option<Shape>> {
        let sql = "SELECT shape FROM shards WHERE shape IS NOT NULL AND id < ?1
                   AND sink = (SELECT sink FROM shards WHERE id = ?1) ORDER BY id DESC LIMIT 1";
        Ok(self.rows(sql, [shard.id], |row| json_column(row, 0)).map_err(failed)?.pop())
    }

    fn add_segment(&self, shard: &Shard, input: InputKey, bytes: u64, rows: u64) -> Result<()> {
        let values = (shard.id, shard.bytes, bytes, rows, input.0);
        self.change("INSERT INTO segments VALUES (?, ?, ?, ?, ?)", values)
    }

    fn stale_segments(&self, shard: &Shard) -> Result<Vec<Stale>> {
        let sql = "SELECT offset, offset + bytes, rows_so_far - rows, rows_so_far FROM (
                     SELECT *, sum(rows) OVER (ORDER BY offset) AS rows_so_far
                     FROM segments WHERE shard = ?
                   ) WHERE input IS NULL ORDER BY offset";
        let read = |row: &Row<'_>| {
            Ok(Stale { bytes: row.get(0)?..row.get(1)?, rows: row.get(2)?..row.get(3)? })
        };
        self.rows(sql, [shard.id], read).map_err(failed)
    }

    fn begin_swap(&self, shard: &Shard) -> Result<()> {
        let steps = [
            "DELETE FROM segments WHERE shard = ? AND input IS NULL",
            // Offsets are unique keys. New ones are first stored negated, so that none meets an old one.
            "UPDATE segments SET offset = -1 - moved.offset FROM (
               SELECT offset AS old, sum(bytes) OVER (ORDER BY offset) - bytes AS offset
               FROM segments WHERE shard = ?1
             ) AS moved WHERE shard = ?1 AND segments.offset = moved.old",
            "UPDATE segments SET offset = -1 - offset WHERE shard = ?",
            "UPDATE shards SET swapping = 1 WHERE id = ?",
        ];
        steps.into_iter().try_for_each(|sql| self.change(sql, [shard.id]))
    }
}

fn failed(error: Error) -> rayorch_data::Error {
    rayorch_data::Error::Register(error.into())
}
