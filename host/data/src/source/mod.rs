//! Where inputs come from.
//!
//! A [`Listing`] walks the INPUT arguments and yields files in a fixed order. [`Source::read`] makes
//! a file one input, or hands it to the reader of its format, which pushes each row through `Rows`.
//! An input's values are built only when the caller asks, so finished inputs cost little on resume.

mod columns;
mod csv;
mod error;
mod file;
mod json;
mod jsonl;
mod listing;
mod manifest;
mod origin;
mod parquet;
mod rows;
mod table;
mod webdataset;

use std::ffi::OsString;
use std::fmt;
use std::ops::ControlFlow;

use encoding_rs::Encoding;
pub use error::ReadError;
use file::Listed;
use globset::GlobMatcher;
pub use listing::Listing;
use rayorch_values::{BlobStore, Value};
use rows::Rows;
use serde_json::json;
pub use table::SourceTable;

use crate::input::{Input, last_part};

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Files,
    Jsonl,
    Csv,
    Parquet,
    WebDataset,
}

#[derive(Clone)]
pub struct Source {
    format: Format,
    glob: GlobMatcher,
    /// Each Port, with its column unless it gets the whole record.
    ports: Vec<(String, Option<String>)>,
    /// The column that names each row's file.
    manifest: Option<String>,
    encoding: Option<&'static Encoding>,
    csv: csv::Options,
}

/// What a source finds.
pub enum Found<'a> {
    /// `load` gives one value for each Port. It is not called for an input that is finished.
    Input { input: Input, load: &'a mut dyn FnMut() -> Result<Vec<Value>, ReadError> },
    /// This much more of the listed files has been read.
    Bytes(u64),
    /// The file has been read to its end, so any later rows that it once had are gone.
    End { location: OsString, rows: u64 },
}

/// Receives what a source finds, and returns `Break` to stop it.
pub type Emit<'a> = dyn FnMut(Found<'_>) -> ControlFlow<()> + 'a;

impl Source {
    pub fn port_names(&self) -> impl Iterator<Item = &str> {
        self.ports.iter().map(|(name, _)| name.as_str())
    }

    /// Whether each listed file is exactly one input.
    pub fn is_one_for_each_file(&self) -> bool {
        self.format == Format::Files
    }

    /// The settings that decide an input's values. The glob only selects inputs, and a change of
    /// encoding or delimiter shows in each row's fingerprint, so those are left out.
    pub fn identity(&self) -> serde_json::Value {
        let columns: Vec<_> = self.ports.iter().map(|(_, column)| column).collect();
        json!([self.format.key(), columns, self.manifest])
    }

    /// Emits the inputs of one file. A file that cannot be read is an input that fails.
    pub fn read(&self, file: &Listed, blobs: &BlobStore, emit: &mut Emit<'_>) -> ControlFlow<()> {
        let content = match &file.content {
            Ok(content) => content,
            Err(cause) => return file.emit_unreadable(cause, emit),
        };
        let read_rows = match self.format {
            Format::Files => return self.read_whole(file, content, blobs, emit),
            Format::Jsonl => jsonl::read,
            Format::Csv => csv::read,
            Format::Parquet => parquet::read,
            Format::WebDataset => webdataset::read,
        };
        let mut rows = Rows::new(self, file, content, blobs, emit);
        let ended = read_rows(&mut rows);
        rows.close(ended)
    }

    fn read_whole(
        &self,
        file: &Listed,
        content: &file::Content,
        blobs: &BlobStore,
        emit: &mut Emit<'_>,
    ) -> ControlFlow<()> {
        let text = |text: &str| Value::from_text(text, blobs.budget());
        let value = |(_, column): &(String, Option<String>)| match column.as_deref() {
            None => Value::from_blob(content.blob(0..content.size, blobs)),
            Some("path") => text(&file.name),
            Some("name") => text(last_part(&file.name)),
            Some("stem") => text(last_part(&file.stem)),
            Some(_) => Value::from_json(&json!(content.size), blobs.budget()),
        };
        let load = &mut || Ok(self.ports.iter().map(value).collect());
        emit(Found::Input { input: file.as_input(), load })?;
        emit(Found::Bytes(content.size))
    }

    /// The columns that the pipeline asks for by name.
    fn named_columns(&self) -> impl Iterator<Item = &str> {
        self.ports
            .iter()
            .filter_map(|(_, column)| column.as_deref())
            .chain(self.manifest.as_deref())
    }

    fn takes_whole_rows(&self) -> bool {
        self.manifest.is_none() && self.ports.iter().any(|(_, column)| column.is_none())
    }
}

impl Format {
    fn key(self) -> &'static str {
        match self {
            Format::Files => "files",
            Format::Jsonl => "jsonl",
            Format::Csv => "csv",
            Format::Parquet => "parquet",
            Format::WebDataset => "webdataset",
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(column) = &self.manifest {
            write!(f, "the files in `{column}` of ")?;
        }
        write!(f, "{} {}", self.format.key(), self.glob.glob())
    }
}
