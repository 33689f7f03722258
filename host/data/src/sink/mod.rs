//! Where results go: one file for each value, or shards of JSON Lines, Parquet or WebDataset.
//!
//! A [`Writer`] takes each finished input's values. It is synced before the [`Register`] commits, so
//! the record never describes bytes that a crash could lose. After a crash a file is written again,
//! and a shard is cut back to its committed length.
//!
//! Parquet, tar, compressed files and objects in a store cannot be appended to. Their rows go to a
//! journal in the state folder, from which the whole shard is later made (see [`publish`]).

mod files;
mod packing;
mod parquet;
mod register;
mod shape;
mod shards;
mod table;
mod template;
mod upkeep;
mod webdataset;

use std::fmt;

use files::FileWriter;
use rayorch_values::Value;
use register::Encoding;
pub use register::{Mark, Packing, Register, Shard, Shards, Stale};
use serde::Serialize;
use serde_json::json;
pub use shape::Shape;
use shards::ShardWriter;
pub use table::SinkTable;
use template::Template;
pub use upkeep::{compact, publish, repair};

use crate::out::Folder;
use crate::{Error, Input, InputKey, Result};

#[derive(Clone)]
pub struct Sink {
    pub name: String,
    pub keeps_input_order: bool,
    template: Template,
    /// None for one file for each value.
    encoding: Option<Encoding>,
    shard_bytes: u64,
    shard_rows: u64,
    /// What a WebDataset sample calls its one member.
    extension: Option<String>,
}

/// What one input gives one sink.
pub struct Delivery<'a> {
    pub key: InputKey,
    pub input: &'a Input,
    /// Each value, with its ordinals: its position among the input's descendants.
    pub rows: &'a mut dyn ExactSizeIterator<Item = (&'a [u32], &'a Value)>,
}

/// A line of a JSON Lines shard. Without the value, it is the origin of a WebDataset sample.
#[derive(Serialize)]
struct Line<'a> {
    input: &'a str,
    #[serde(skip_serializing_if = "<[u32]>::is_empty")]
    ordinals: &'a [u32],
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<&'a Value>,
}

#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    /// This input's result cannot be stored, but others' can.
    #[error("cannot write {target}: {cause}")]
    Input { target: String, cause: std::io::Error },
    #[error(transparent)]
    Run(#[from] Error),
}

pub trait Writer: Send {
    /// Called between inputs. Returns true if the register must commit before the next `write`.
    fn prepare(&mut self, _register: &dyn Register) -> Result<bool> {
        Ok(false)
    }

    fn write(&mut self, register: &dyn Register, delivery: Delivery<'_>) -> Result<(), WriteError>;

    /// Makes all that was written durable, and notes it in the register's open transaction.
    fn sync(&mut self, register: &dyn Register) -> Result<()>;

    /// Replaces the last `sync` of a run that has nothing more to write.
    fn finish(&mut self, register: &dyn Register) -> Result<()> {
        self.sync(register)
    }
}

impl Sink {
    /// The settings that a resumed run must share. Shard sizes and order may change freely.
    pub fn identity(&self) -> serde_json::Value {
        json!([key_of(self.encoding), self.template.as_str(), self.extension])
    }

    /// Starts writing, after undoing whatever a crashed run wrote after its last commit.
    pub fn open(&self, out: &Folder, register: &dyn Register) -> Result<Box<dyn Writer>> {
        Ok(match self.encoding {
            None => Box::new(FileWriter::new(out.clone(), self.template.clone())),
            Some(encoding) => Box::new(ShardWriter::open(out.clone(), self, encoding, register)?),
        })
    }
}

/// The key that chooses this kind of sink in a pipeline file.
fn key_of(encoding: Option<Encoding>) -> &'static str {
    match encoding {
        None => "files",
        Some(Encoding::Jsonl) => "jsonl",
        Some(Encoding::Parquet) => "parquet",
        Some(Encoding::WebDataset) => "webdataset",
    }
}

impl fmt::Display for Sink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", key_of(self.encoding), self.template.as_str())
    }
}
