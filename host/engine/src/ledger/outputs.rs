//! Which files, and which bytes of which shards, belong to which input.

use std::ops::Range;

use rusqlite::Row;

use super::{InputKey, Ledger, STATE_DIR, json_column, to_json};
use crate::error::Result;
use crate::sink::{Packing, Shape};

pub(crate) struct Shard {
    pub id: i64,
    pub path: String,
    pub bytes: u64,
    pub rows: u64,
    /// How it is made from a journal, unless rows are appended to it directly.
    pub packing: Option<Packing>,
    pub journaled: bool,
}

impl Shard {
    /// The file that has its rows now.
    pub fn file(&self) -> String {
        match self.journaled {
            true => format!("{STATE_DIR}/journal-{}", self.id),
            false => self.path.clone(),
        }
    }
}

/// Where the rows of an input that was run again or removed lie in a shard.
pub(crate) struct Stale {
    pub bytes: Range<u64>,
    pub rows: Range<u64>,
}

/// The rows of one input in a shard.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    pub offset: u64,
    pub bytes: u64,
    pub rows: u64,
}

impl Ledger {
    /// False if the name is taken.
    pub(crate) fn claim_file(&self, path: &str, input: InputKey) -> Result<bool> {
        Ok(self.execute("INSERT OR IGNORE INTO files VALUES (?, ?)", (path, input.0))? == 1)
    }

    pub(crate) fn unclaim_file(&self, path: &str) -> Result<()> {
        self.execute("DELETE FROM files WHERE path = ?", [path]).map(drop)
    }

    pub(crate) fn is_claimed(&self, path: &str) -> Result<bool> {
        Ok(self.db.prepare_cached("SELECT 1 FROM files WHERE path = ?")?.exists([path])?)
    }

    /// Every file, shard and journal that a run has written.
    pub(crate) fn for_each_output(&self, mut visit: impl FnMut(&str) -> Result<()>) -> Result<()> {
        self.shards("journaled", [])?.iter().try_for_each(|shard| visit(&shard.file()))?;
        let mut statement =
            self.db.prepare("SELECT path FROM files UNION ALL SELECT path FROM shards")?;
        statement.query_map([], |row| row.get::<_, String>(0))?.try_for_each(|path| visit(&path?))
    }

    pub(crate) fn open_shard(&self, sink: &str) -> Result<Option<Shard>> {
        Ok(self.shards("sink = ? AND NOT sealed", [sink])?.pop())
    }

    pub(crate) fn shard_count(&self, sink: &str) -> Result<u64> {
        Ok(self
            .db
            .query_row("SELECT count(*) FROM shards WHERE sink = ?", [sink], |row| row.get(0))?)
    }

    pub(crate) fn add_shard(
        &self,
        sink: &str,
        path: String,
        packing: Option<Packing>,
    ) -> Result<Shard> {
        // An earlier shard of this name has been moved away: nothing may touch the new one for it.
        self.execute(
            "DELETE FROM segments WHERE shard IN (SELECT id FROM shards WHERE path = ?)",
            [&path],
        )?;
        let journaled = packing.is_some();
        self.execute(
            "INSERT INTO shards (sink, path, packing, journaled) VALUES (?, ?, ?, ?)",
            (sink, &path, packing.as_ref().map(to_json), journaled),
        )?;
        Ok(Shard { id: self.db.last_insert_rowid(), path, bytes: 0, rows: 0, packing, journaled })
    }

    pub(crate) fn resize_shard(&self, shard: &Shard) -> Result<()> {
        self.execute(
            "UPDATE shards SET bytes = ?, rows = ?, published = 0 WHERE id = ?",
            (shard.bytes, shard.rows, shard.id),
        )
        .map(drop)
    }

    pub(crate) fn seal_shard(&self, shard: i64) -> Result<()> {
        self.execute("UPDATE shards SET sealed = 1 WHERE id = ?", [shard]).map(drop)
    }

    pub(crate) fn add_segment(&self, shard: i64, input: InputKey, segment: Segment) -> Result<()> {
        let values = (shard, segment.offset, segment.bytes, segment.rows, input.0);
        self.execute("INSERT INTO segments VALUES (?, ?, ?, ?, ?)", values).map(drop)
    }

    pub(crate) fn shards_with_stale_rows(&self) -> Result<Vec<Shard>> {
        self.shards("id IN (SELECT shard FROM segments WHERE input IS NULL)", [])
    }

    pub(crate) fn shards_to_swap(&self) -> Result<Vec<Shard>> {
        self.shards("swapping", [])
    }

    /// Those that lack rows of their journal: the full ones, or with `open` all.
    pub(crate) fn shards_to_publish(&self, open: bool) -> Result<Vec<Shard>> {
        self.shards("journaled AND NOT published AND bytes > 0 AND (sealed OR ?)", [open])
    }

    pub(crate) fn mark_published(&self, shard: i64, shape: Option<&Shape>) -> Result<()> {
        let sql = "UPDATE shards SET published = 1, shape = ? WHERE id = ?";
        self.execute(sql, (shape.map(to_json), shard)).map(drop)
    }

    /// The types of the latest Parquet shard of the same sink.
    pub(crate) fn shape_before(&self, shard: i64) -> Result<Option<Shape>> {
        let sql = "SELECT shape FROM shards WHERE shape IS NOT NULL AND id < ?1
                   AND sink = (SELECT sink FROM shards WHERE id = ?1) ORDER BY id DESC LIMIT 1";
        Ok(self.rows(sql, [shard], |row| json_column(row, 0))?.pop())
    }

    pub(crate) fn shards_with_spent_journals(&self) -> Result<Vec<Shard>> {
        self.shards("journaled AND sealed AND NOT swapping AND (published OR bytes = 0)", [])
    }

    pub(crate) fn forget_journal(&self, shard: i64) -> Result<()> {
        self.execute("UPDATE shards SET journaled = 0 WHERE id = ?", [shard]).map(drop)
    }

    pub(crate) fn stale_segments(&self, shard: i64) -> Result<Vec<Stale>> {
        let sql = "SELECT offset, offset + bytes, rows_so_far - rows, rows_so_far FROM (
                     SELECT *, sum(rows) OVER (ORDER BY offset) AS rows_so_far
                     FROM segments WHERE shard = ?
                   ) WHERE input IS NULL ORDER BY offset";
        self.rows(sql, [shard], |row| {
            Ok(Stale { bytes: row.get(0)?..row.get(1)?, rows: row.get(2)?..row.get(3)? })
        })
    }

    /// Describes `shard` as it is without its `stale` segments.
    pub(crate) fn begin_swap(&self, shard: &mut Shard, stale: &[Stale]) -> Result<()> {
        self.execute("DELETE FROM segments WHERE shard = ? AND input IS NULL", [shard.id])?;
        // Offsets are keys, so they pass through negative numbers, where none can meet an old one.
        let close_up = "UPDATE segments SET offset = -1 - moved.offset FROM (
                          SELECT offset AS old, sum(bytes) OVER (ORDER BY offset) - bytes AS offset
                          FROM segments WHERE shard = ?1
                        ) AS moved WHERE shard = ?1 AND segments.offset = moved.old";
        self.execute(close_up, [shard.id])?;
        self.execute("UPDATE segments SET offset = -1 - offset WHERE shard = ?", [shard.id])?;
        shard.bytes -= stale.iter().map(|stale| stale.bytes.end - stale.bytes.start).sum::<u64>();
        shard.rows -= stale.iter().map(|stale| stale.rows.end - stale.rows.start).sum::<u64>();
        self.resize_shard(shard)?;
        self.execute("UPDATE shards SET swapping = 1 WHERE id = ?", [shard.id]).map(drop)
    }

    pub(crate) fn finish_swap(&self, shard: i64) -> Result<()> {
        self.execute("UPDATE shards SET swapping = 0 WHERE id = ?", [shard]).map(drop)
    }

    fn shards(&self, condition: &str, params: impl rusqlite::Params) -> Result<Vec<Shard>> {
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
        self.rows(
            &format!("SELECT {columns} FROM shards WHERE {condition} ORDER BY id"),
            params,
            read,
        )
    }
}
