//! The `[source]` table of a pipeline file.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use encoding_rs::Encoding;
use globset::GlobBuilder;
use serde::Deserialize;

use super::{Format, Source, csv};
use crate::settings::{KeyError, exactly_one};

const FILE_COLUMNS: [&str; 4] = ["path", "name", "stem", "size"];

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SourceTable {
    /// A glob: each matching file is one input.
    files: Option<String>,
    /// A glob: each line of each matching file is one input.
    jsonl: Option<String>,
    /// A glob: each row of each matching file is one input.
    csv: Option<String>,
    /// A glob: each row of each matching file is one input.
    parquet: Option<String>,
    /// A glob: each sample of each matching tar shard is one input.
    webdataset: Option<String>,
    /// The column that holds the path or URL of a file, which `port` then gets in place of the row.
    manifest: Option<String>,
    /// The Port that gets the whole file or row.
    port: Option<String>,
    /// Ports that get one column each, as `PORT = "COLUMN"`.
    #[serde(default)]
    ports: BTreeMap<String, String>,
    /// The encoding of text that is neither UTF-8 nor UTF-16, such as `"windows-1252"`.
    encoding: Option<String>,
    /// What separates the cells of a CSV file; by default a comma, semicolon, tab or bar, as found.
    delimiter: Option<String>,
    /// The line of a CSV file that names its columns, from 1; by default the first after any title.
    header_line: Option<NonZeroU64>,
    /// The names of the columns, for CSV files that have no header.
    columns: Option<Vec<String>>,
    /// Keep CSV column names as they are written, so that `First Name` does not become `first_name`.
    exact_names: Option<bool>,
}

impl Source {
    /// `is_name` says whether the flow could refer to a Port by a given name.
    pub fn new(table: &SourceTable, is_name: fn(&str) -> bool) -> Result<Self, KeyError> {
        let (format, pattern) = table.format()?;
        table.check_keys(format)?;
        let glob = GlobBuilder::new(pattern).case_insensitive(true).literal_separator(true).build();
        let glob = glob.map_err(|error| KeyError::new(&[format.key()], error.to_string()))?;
        Ok(Self {
            format,
            glob: glob.compile_matcher(),
            ports: ports(table, format, is_name)?,
            manifest: table.manifest.clone(),
            encoding: table.encoding.as_deref().map(encoding).transpose()?,
            csv: csv::Options {
                delimiter: table.delimiter.as_deref().map(delimiter).transpose()?,
                header_line: table.header_line.map(u64::from),
                columns: table.columns.clone(),
                exact_names: table.exact_names.unwrap_or_default(),
            },
        })
    }
}

impl SourceTable {
    fn format(&self) -> Result<(Format, &str), KeyError> {
        let patterns = [
            (Format::Files, &self.files),
            (Format::Jsonl, &self.jsonl),
            (Format::Csv, &self.csv),
            (Format::Parquet, &self.parquet),
            (Format::WebDataset, &self.webdataset),
        ];
        let problem =
            "the source needs exactly one of `files`, `jsonl`, `csv`, `parquet` and `webdataset`";
        exactly_one(patterns)
            .ok_or_else(|| KeyError::new(&[], problem).help("for example `files = \"**/*.pdf\"`"))
    }

    fn check_keys(&self, format: Format) -> Result<(), KeyError> {
        use Format::{Csv, Jsonl, Parquet};
        let keys: [(_, _, &[_]); 6] = [
            ("manifest", self.manifest.is_some(), &[Jsonl, Csv, Parquet]),
            ("encoding", self.encoding.is_some(), &[Jsonl, Csv]),
            ("delimiter", self.delimiter.is_some(), &[Csv]),
            ("header_line", self.header_line.is_some(), &[Csv]),
            ("columns", self.columns.is_some(), &[Csv]),
            ("exact_names", self.exact_names.is_some(), &[Csv]),
        ];
        for (key, given, formats) in keys {
            if given && !formats.contains(&format) {
                let names: Vec<_> = formats.iter().map(|format| format.key()).collect();
                let problem = format!("a `{}` source has no use for `{key}`", format.key());
                let help = format!("it is for {}", names.join(", "));
                return Err(KeyError::new(&[key], problem).help(help));
            }
        }
        Ok(())
    }
}

fn ports(
    table: &SourceTable,
    format: Format,
    is_name: fn(&str) -> bool,
) -> Result<Vec<(String, Option<String>)>, KeyError> {
    let mut ports = Vec::from_iter(table.port.clone().map(|name| (name, None)));
    ports.extend(table.ports.iter().map(|(name, column)| (name.clone(), Some(column.clone()))));
    for (position, (name, column)) in ports.iter().enumerate() {
        let key: &[&str] = if column.is_some() { &["ports", name] } else { &["port"] };
        return Err(match column.as_deref() {
            _ if !is_name(name) => KeyError::new(key, format!("`{name}` cannot name a Port"))
                .help("use letters, digits and `_`, starting with a letter"),
            _ if ports[..position].iter().any(|(earlier, _)| earlier == name) => {
                KeyError::new(key, format!("`{name}` already names a Port"))
            }
            Some(column) if format == Format::Files && !FILE_COLUMNS.contains(&column) => {
                KeyError::new(key, format!("a file has no column `{column}`"))
                    .help(format!("its columns are {}", FILE_COLUMNS.join(", ")))
            }
            _ => continue,
        });
    }
    Ok(ports)
}

fn encoding(label: &str) -> Result<&'static Encoding, KeyError> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    // Python's spellings, such as `latin-1`, `utf_16_le` and `utf-8-sig`, are taken too.
    let plain = label.to_lowercase().replace(['-', '_'], "");
    let respelled = match plain.as_str() {
        "utf8sig" => "utf-8",
        "utf16le" => "utf-16le",
        "utf16be" => "utf-16be",
        "macroman" => "macintosh",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        other => other,
    };
    known(label).or_else(|| known(respelled)).ok_or_else(|| {
        KeyError::new(&["encoding"], format!("`{label}` is not a known encoding"))
            .help("for example windows-1252, iso-8859-2, windows-1251, shift_jis or gbk")
    })
}

fn delimiter(written: &str) -> Result<u8, KeyError> {
    match written.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err(KeyError::new(&["delimiter"], "a delimiter is one ASCII character, and no quote")
            .help("for example \";\" or \"tab\"")),
    }
}
