//! What sinks need remembered across a crash: their shards, and which input owns which output.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::shape::Shape;
use crate::compression::Compression;
use crate::out::STATE_DIR;
use crate::{InputKey, Result};

/// A transactional record. A change is seen at once, and survives a crash only after `commit`.
pub trait Register {
    fn commit(&self) -> Result<()>;
    /// Returns false if another input owns `path`.
    fn claim_file(&self, path: &str, input: InputKey) -> Result<bool>;
    fn unclaim_file(&self, path: &str) -> Result<()>;
    /// Oldest first.
    fn shards(&self, which: Shards<'_>) -> Result<Vec<Shard>>;
    fn shard_count(&self, sink: &str) -> Result<u64>;
    fn add_shard(&self, sink: &str, path: String, packing: Option<Packing>) -> Result<Shard>;
    /// Stores the shard's `bytes` and `rows`, and marks it as not published.
    fn resize_shard(&self, shard: &Shard) -> Result<()>;
    fn mark(&self, shard: &Shard, mark: Mark) -> Result<()>;
    /// The column types of the same sink's latest earlier Parquet shard.
    fn shape_before(&self, shard: &Shard) -> Result<Option<Shape>>;
    /// Notes that `input` owns the `bytes` and `rows` that come after the shard's present end.
    fn add_segment(&self, shard: &Shard, input: InputKey, bytes: u64, rows: u64) -> Result<()>;
    fn stale_segments(&self, shard: &Shard) -> Result<Vec<Stale>>;
    /// Forgets the shard's stale segments, closes the gaps, and marks it as swapping.
    fn begin_swap(&self, shard: &Shard) -> Result<()>;
}

pub enum Shards<'a> {
    /// The one that this sink still appends to.
    OpenOf(&'a str),
    WithStaleRows,
    /// A rewritten copy is ready, and has yet to replace the shard.
    Swapping,
    /// The journal has rows that the shard lacks. Only full shards count, unless `open`.
    Unpublished {
        open: bool,
    },
    /// The shard is complete, so its journal can be removed.
    WithSpentJournal,
}

pub enum Mark {
    /// No more rows will be appended.
    Sealed,
    /// The shard has every row of its journal. A Parquet shard has these column types.
    Published(Option<Shape>),
    Swapped,
    JournalRemoved,
}

pub struct Shard {
    pub id: i64,
    pub path: String,
    pub bytes: u64,
    pub rows: u64,
    /// How it is made from a journal. None if rows are appended to it directly.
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

/// The place in a shard of the rows of an input that has since been run again or removed.
pub struct Stale {
    pub bytes: Range<u64>,
    pub rows: Range<u64>,
}

/// Stored with each shard, since its sink may be gone from the pipeline when it is next rewritten.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Packing {
    pub(super) encoding: Encoding,
    pub(super) compression: Compression,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Encoding {
    Jsonl,
    Parquet,
    WebDataset,
}
