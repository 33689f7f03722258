//! Which files, and which bytes of which shards, belong to which input.

use rusqlite::Row;

use super::{InputKey, Ledger};
use crate::error::Result;

pub(crate) struct Shard {
    pub id: i64,
    pub path: String,
    pub bytes: u64,
    pub rows: u64,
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

    /// Every file and shard that a run has written.
    pub(crate) fn for_each_output(&self, mut visit: impl FnMut(&str) -> Result<()>) -> Result<()> {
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

    pub(crate) fn add_shard(&self, sink: &str, path: String) -> Result<Shard> {
        // An earlier shard of this name has been moved away: nothing may touch the new one for it.
        self.execute(
            "DELETE FROM segments WHERE shard IN (SELECT id FROM shards WHERE path = ?)",
            [&path],
        )?;
        self.execute("INSERT INTO shards (sink, path) VALUES (?, ?)", (sink, &path))?;
        Ok(Shard { id: self.db.last_insert_rowid(), path, bytes: 0, rows: 0 })
    }

    pub(crate) fn resize_shard(&self, shard: &Shard) -> Result<()> {
        self.execute(
            "UPDATE shards SET bytes = ?, rows = ? WHERE id = ?",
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

    pub(crate) fn stale_segments(&self, shard: i64) -> Result<Vec<Segment>> {
        let sql = "SELECT offset, bytes, rows FROM segments WHERE shard = ? AND input IS NULL ORDER BY offset";
        self.rows(sql, [shard], |row| {
            Ok(Segment { offset: row.get(0)?, bytes: row.get(1)?, rows: row.get(2)? })
        })
    }

    /// Describes `shard` as it is without its `stale` segments.
    pub(crate) fn begin_swap(&self, shard: &mut Shard, stale: &[Segment]) -> Result<()> {
        self.execute("DELETE FROM segments WHERE shard = ? AND input IS NULL", [shard.id])?;
        // Offsets are keys, so they pass through negative numbers, where none can meet an old one.
        let close_up = "UPDATE segments SET offset = -1 - moved.offset FROM (
                          SELECT offset AS old, sum(bytes) OVER (ORDER BY offset) - bytes AS offset
                          FROM segments WHERE shard = ?1
                        ) AS moved WHERE shard = ?1 AND segments.offset = moved.old";
        self.execute(close_up, [shard.id])?;
        self.execute("UPDATE segments SET offset = -1 - offset WHERE shard = ?", [shard.id])?;
        shard.bytes -= stale.iter().map(|segment| segment.bytes).sum::<u64>();
        shard.rows -= stale.iter().map(|segment| segment.rows).sum::<u64>();
        self.resize_shard(shard)?;
        self.execute("UPDATE shards SET swapping = 1 WHERE id = ?", [shard.id]).map(drop)
    }

    pub(crate) fn finish_swap(&self, shard: i64) -> Result<()> {
        self.execute("UPDATE shards SET swapping = 0 WHERE id = ?", [shard]).map(drop)
    }

    fn shards(&self, condition: &str, params: impl rusqlite::Params) -> Result<Vec<Shard>> {
        let read = |row: &Row<'_>| {
            Ok(Shard { id: row.get(0)?, path: row.get(1)?, bytes: row.get(2)?, rows: row.get(3)? })
        };
        self.rows(
            &format!("SELECT id, path, bytes, rows FROM shards WHERE {condition} ORDER BY id"),
            params,
            read,
        )
    }
}
