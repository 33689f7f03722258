//! Where inputs come from. A source streams: it never holds more than a few of them.

mod jsonl;
mod listing;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;
use std::ops::ControlFlow;

use globset::{GlobBuilder, GlobMatcher};
pub(crate) use listing::{Listed, Listing};
use rayorch_core::flow::{self, Diagnostic};
use rayorch_values::{BlobStore, Value};
use serde::Deserialize;
use serde_json::json;

use crate::pipeline::KeyError;

const FILE_COLUMNS: [&str; 4] = ["path", "name", "stem", "size"];

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SourceTable {
    /// A glob: each matching file is one input.
    files: Option<String>,
    /// A glob: each line of each matching file is one input.
    jsonl: Option<String>,
    /// The Port that gets the whole file or row.
    port: Option<String>,
    /// Ports that get one column each, as `PORT = "COLUMN"`.
    #[serde(default)]
    ports: BTreeMap<String, String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Files,
    Jsonl,
}

#[derive(Clone)]
pub(crate) struct Source {
    format: Format,
    glob: GlobMatcher,
    /// Each Port, with its column unless it gets the whole record.
    ports: Vec<(String, Option<String>)>,
}

/// One input, as the ledger and the sinks know it.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    /// The absolute path of its file.
    pub location: OsString,
    /// Its place among the records of that file, from one; zero for the file itself.
    pub row: u64,
    /// What people call it: its path under INPUT, and for a row also `:LINE`.
    pub name: String,
    /// What `{path}` stands for in a sink.
    pub stem: String,
    /// Changes when its content does.
    pub fingerprint: String,
}

/// What a source finds.
pub(crate) enum Found<'a> {
    /// `load` gives one value for each Port. It is not called for an input that is finished.
    Input { input: Input, load: &'a mut dyn FnMut() -> Result<Vec<Value>, String> },
    /// This much more of the listed files has been read.
    Bytes(u64),
    /// The file has been read to its end, so any later rows that it once had are gone.
    End { location: OsString, rows: u64 },
}

/// Breaks when the run wants no more.
pub(crate) type Emit<'a> = dyn FnMut(Found<'_>) -> ControlFlow<()> + 'a;

impl Source {
    pub fn new(table: &SourceTable) -> Result<Self, KeyError> {
        let (format, key, pattern) = match (&table.files, &table.jsonl) {
            (Some(pattern), None) => (Format::Files, "files", pattern),
            (None, Some(pattern)) => (Format::Jsonl, "jsonl", pattern),
            _ => {
                let diagnostic =
                    Diagnostic::new("the source needs exactly one of `files` and `jsonl`");
                return Err(KeyError::new(
                    &[],
                    diagnostic.help("for example `files = \"**/*.pdf\"`"),
                ));
            }
        };
        let glob = GlobBuilder::new(pattern).case_insensitive(true).literal_separator(true).build();
        let glob =
            glob.map_err(|error| KeyError::new(&[key], Diagnostic::new(error.to_string())))?;

        let mut ports = Vec::from_iter(table.port.clone().map(|name| (name, None)));
        ports.extend(table.ports.iter().map(|(name, column)| (name.clone(), Some(column.clone()))));
        for (position, (name, column)) in ports.iter().enumerate() {
            let diagnostic = match column.as_deref() {
                _ if !flow::is_name(name) => {
                    Diagnostic::new(format!("`{name}` cannot name a Port"))
                        .help("use letters, digits and `_`, starting with a letter")
                }
                _ if ports[..position].iter().any(|(earlier, _)| earlier == name) => {
                    Diagnostic::new(format!("`{name}` already names a Port"))
                }
                Some(column) if format == Format::Files && !FILE_COLUMNS.contains(&column) => {
                    Diagnostic::new(format!("a file has no column `{column}`"))
                        .help(format!("its columns are {}", FILE_COLUMNS.join(", ")))
                }
                _ => continue,
            };
            let key: &[&str] = if column.is_some() { &["ports", name] } else { &["port"] };
            return Err(KeyError::new(key, diagnostic));
        }
        Ok(Self { format, glob: glob.compile_matcher(), ports })
    }

    pub fn port_names(&self) -> impl Iterator<Item = &str> {
        self.ports.iter().map(|(name, _)| name.as_str())
    }

    /// Whether each listed file is exactly one input.
    pub fn is_one_for_each_file(&self) -> bool {
        self.format == Format::Files
    }

    /// What decides the values of an input. Which inputs there are is no part of it.
    pub fn identity(&self) -> serde_json::Value {
        json!([self.format.key(), self.ports.iter().map(|(_, column)| column).collect::<Vec<_>>()])
    }

    /// Emits the inputs of one file. A file that cannot be read is an input that fails.
    pub fn read(&self, file: &Listed, blobs: &BlobStore, emit: &mut Emit<'_>) -> ControlFlow<()> {
        match (self.format, &file.stat) {
            (_, Err(cause)) => file.emit_unreadable(cause, emit),
            (Format::Jsonl, Ok(_)) => jsonl::read(self, file, blobs.budget(), emit),
            (Format::Files, Ok(stat)) => {
                let column = |column: Option<&str>| {
                    let value = match column {
                        None => {
                            return Value::from_blob(blobs.file(file.path.clone(), 0, stat.size));
                        }
                        Some("path") => json!(file.name),
                        Some("name") => json!(last_part(&file.name)),
                        Some("stem") => json!(last_part(&file.stem)),
                        Some(_) => json!(stat.size),
                    };
                    Value::from_json(&value, blobs.budget())
                };
                let load = &mut || {
                    Ok(self.ports.iter().map(|(_, name)| column(name.as_deref())).collect())
                };
                emit(Found::Input { input: file.as_input(), load })?;
                emit(Found::Bytes(stat.size))
            }
        }
    }

    fn row_values(
        &self,
        row: &serde_json::Value,
        budget: &rayorch_values::Budget,
    ) -> Result<Vec<Value>, String> {
        let value = |(_, column): &(String, Option<String>)| match column {
            None => Ok(Value::from_json(row, budget)),
            Some(column) => match row.get(column) {
                Some(cell) => Ok(Value::from_json(cell, budget)),
                None => Err(format!("the row has no column `{column}`")),
            },
        };
        self.ports.iter().map(value).collect()
    }
}

impl Format {
    fn key(self) -> &'static str {
        match self {
            Format::Files => "files",
            Format::Jsonl => "jsonl",
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.format.key(), self.glob.glob())
    }
}

pub(crate) fn last_part(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}
