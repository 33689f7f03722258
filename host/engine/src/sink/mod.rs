//! Where results go.
//!
//! A sink writes first, is synced, and only then does the ledger commit what it wrote. After a
//! crash a file is simply written again, and a shard is cut back to its committed length.

mod files;
mod folder;
mod shards;
mod template;

use std::fmt;
use std::num::NonZeroU64;

use files::FileWriter;
pub(crate) use folder::Folder;
use rayorch_core::Ordinals;
use rayorch_core::flow::Diagnostic;
use rayorch_inference::ByteSize;
use rayorch_values::Value;
use serde::Deserialize;
use serde_json::json;
use shards::{ShardSize, ShardWriter};
pub(crate) use shards::{compact, repair};
use template::Template;

use crate::error::{Error, Result};
use crate::ledger::{InputKey, Ledger};
use crate::pipeline::KeyError;
use crate::source::Input;

const DEFAULT_SHARD_BYTES: u64 = 256 << 20;

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SinkTable {
    /// The Port to write; by default the one with the sink's name.
    pub port: Option<String>,
    /// One file for each value, named like `"{path}.md"`.
    files: Option<String>,
    /// One line for each value, in shards named like `"rows/{shard}.jsonl"`.
    jsonl: Option<String>,
    /// A shard is closed once it has this many bytes.
    #[schemars(with = "Option<crate::pipeline::SizeSchema>")]
    shard_bytes: Option<ByteSize>,
    /// A shard is closed once it has this many rows.
    shard_rows: Option<NonZeroU64>,
}

#[derive(Clone)]
pub(crate) struct Sink {
    pub name: String,
    template: Template,
    format: Format,
}

#[derive(Clone, Copy)]
enum Format {
    Files,
    Jsonl(ShardSize),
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
}

impl Sink {
    /// `depth` is that of the Port's Domain. `earlier` are the pipeline's other sinks so far.
    pub fn new(
        name: &str,
        table: &SinkTable,
        depth: usize,
        earlier: &[Sink],
    ) -> Result<Self, KeyError> {
        let size = ShardSize {
            bytes: table.shard_bytes.map_or(DEFAULT_SHARD_BYTES, |size| size.0.max(1)),
            rows: table.shard_rows.map_or(u64::MAX, u64::from),
        };
        let (format, written, variables): (_, _, &[_]) = match (&table.files, &table.jsonl) {
            (Some(written), None) => {
                (Format::Files, written, &["path", "stem", "name", "ordinals"][..3 + depth.min(1)])
            }
            (None, Some(written)) => (Format::Jsonl(size), written, &["shard"]),
            _ => {
                let diagnostic = Diagnostic::new("a sink needs exactly one of `files` and `jsonl`");
                return Err(KeyError::new(
                    &[],
                    diagnostic.help("for example `files = \"{path}.md\"`"),
                ));
            }
        };
        let wrong = |diagnostic| KeyError::new(&[format.key()], diagnostic);
        let template = Template::new(written, variables).map_err(wrong)?;

        let sized = table.shard_bytes.is_some() || table.shard_rows.is_some();
        let (problem, help) = match format {
            _ if earlier.iter().any(|sink| sink.template == template) => {
                ("another sink writes the same files", "give each sink its own folder or extension")
            }
            _ if sized && !template.uses("shard") => (
                "this sink has a shard size, but no shards",
                "use `jsonl`, with `{shard}` in the name",
            ),
            Format::Files if !["path", "stem", "name"].iter().any(|name| template.uses(name)) => {
                ("every input would write the same file", "put `{path}` in the name")
            }
            Format::Files if depth > 0 && !template.uses("ordinals") => (
                "every child of an input would write the same file",
                "put `{ordinals}` in the name, or gather the children with `reduce`",
            ),
            _ => return Ok(Self { name: name.to_owned(), template, format }),
        };
        Err(wrong(Diagnostic::new(problem).help(help)))
    }

    /// What decides where and how results are stored. Shard sizes are tuning.
    pub fn identity(&self) -> serde_json::Value {
        json!([self.format.key(), self.template.as_str()])
    }

    /// Also undoes whatever a crashed run wrote after its last commit.
    pub fn open(&self, out: &Folder, ledger: &Ledger) -> Result<Box<dyn Writer>> {
        Ok(match self.format {
            Format::Files => Box::new(FileWriter::new(out.clone(), self.template.clone())),
            Format::Jsonl(size) => Box::new(ShardWriter::open(out.clone(), self, size, ledger)?),
        })
    }
}

impl Format {
    fn key(self) -> &'static str {
        match self {
            Format::Files => "files",
            Format::Jsonl(_) => "jsonl",
        }
    }
}

impl fmt::Display for Sink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.format.key(), self.template.as_str())
    }
}
