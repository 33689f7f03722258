//! Where results go.
//!
//! A sink writes first, is synced, and only then does the ledger commit what it wrote. After a
//! crash a file is simply written again, and a shard is cut back to its committed length.
//!
//! Parquet, tar, compressed files and objects in a store cannot be appended to. Their rows go to a
//! journal beside the ledger, from which the whole shard is published.

mod files;
mod folder;
mod inlining;
mod packing;
mod parquet;
mod shards;
mod table;
mod template;
mod upkeep;
mod webdataset;

use std::fmt;

use files::FileWriter;
pub(crate) use folder::Folder;
use packing::Encoding;
pub(crate) use packing::Packing;
pub(crate) use parquet::Shape;
use rayorch_core::Ordinals;
use rayorch_values::Value;
use serde_json::json;
use shards::{ShardSize, ShardWriter};
pub(crate) use table::SinkTable;
use template::Template;
pub(crate) use upkeep::{compact, publish, repair};

use crate::error::{Error, Result};
use crate::ledger::{InputKey, Ledger};
use crate::source::Input;

#[derive(Clone)]
pub(crate) struct Sink {
    pub name: String,
    pub keeps_input_order: bool,
    template: Template,
    /// None for one file for each value.
    encoding: Option<Encoding>,
    size: ShardSize,
    /// What a WebDataset sample calls its one member.
    extension: Option<String>,
}

/// What one input gives one sink.
pub(crate) struct Delivery<'a> {
    pub key: InputKey,
    pub input: &'a Input,
    pub rows: &'a [(Ordinals, Value)],
}

pub(crate) enum WriteError {
    /// This input's result cannot be stored. Others can.
    Input(String),
    Run(Error),
}

impl From<Error> for WriteError {
    fn from(error: Error) -> Self {
        Self::Run(error)
    }
}

pub(crate) trait Writer: Send {
    /// Called before each input, which is where a commit may fall. True if the ledger must
    /// commit before the writer goes on.
    fn prepare(&mut self, _ledger: &Ledger) -> Result<bool> {
        Ok(false)
    }

    fn write(&mut self, ledger: &Ledger, delivery: &Delivery<'_>) -> Result<(), WriteError>;

    /// Makes all that was written durable, and notes it in the ledger's open transaction.
    fn sync(&mut self, ledger: &Ledger) -> Result<()>;

    /// In place of the last `sync`, when the run has no more to write.
    fn finish(&mut self, ledger: &Ledger) -> Result<()> {
        self.sync(ledger)
    }
}

impl Sink {
    /// What decides where and how results are stored. Shard sizes and order are tuning.
    pub fn identity(&self) -> serde_json::Value {
        json!([key_of(self.encoding), self.template.as_str(), self.extension])
    }

    /// Also undoes whatever a crashed run wrote after its last commit.
    pub fn open(&self, out: &Folder, ledger: &Ledger) -> Result<Box<dyn Writer>> {
        Ok(match self.encoding {
            None => Box::new(FileWriter::new(out.clone(), self.template.clone())),
            Some(encoding) => Box::new(ShardWriter::open(out.clone(), self, encoding, ledger)?),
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
