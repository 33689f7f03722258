//! A `[sinks.NAME]` table of a pipeline file.

use std::num::NonZeroU64;

use rayorch_values::ByteSize;
use serde::Deserialize;

use super::{Encoding, Sink, Template, key_of};
use crate::compression::Compression;
use crate::settings::{KeyError, SizeSchema, exactly_one};

const DEFAULT_SHARD_BYTES: u64 = 256 << 20;

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SinkTable {
    /// The Port to write; by default the one with the sink's name.
    pub port: Option<String>,
    /// One file for each value, named like `"{path}.md"`.
    files: Option<String>,
    /// One line for each value, in shards named like `"rows/{shard}.jsonl"` (or `.gz`, `.zst`).
    jsonl: Option<String>,
    /// One row for each value, in shards named like `"rows/{shard}.parquet"`.
    parquet: Option<String>,
    /// One sample for each value, in shards named like `"samples/{shard}.tar"` (or `.gz`, `.zst`).
    webdataset: Option<String>,
    /// Makes the whole value one member of its WebDataset sample, with this extension.
    extension: Option<String>,
    /// The order of the rows in the shards.
    order: Option<Order>,
    /// A shard is closed once it has this many bytes, before compression.
    #[schemars(with = "Option<SizeSchema>")]
    shard_bytes: Option<ByteSize>,
    /// A shard is closed once it has this many rows.
    shard_rows: Option<NonZeroU64>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Order {
    /// As the inputs finish.
    Completion,
    /// As the source gives the inputs.
    Input,
}

impl Sink {
    /// `depth` is how many ordinals each value has. `earlier` are the pipeline's other sinks so far.
    pub fn new(
        name: &str,
        table: &SinkTable,
        depth: usize,
        earlier: &[Sink],
    ) -> Result<Self, KeyError> {
        let (encoding, written) = table.format()?;
        let variables: &[_] = match encoding {
            None => &["path", "stem", "name", "ordinals"][..3 + depth.min(1)],
            Some(_) => &["shard"],
        };
        let key = key_of(encoding);
        let template = Template::new(key, written, variables)?;

        let sized = table.shard_bytes.is_some() || table.shard_rows.is_some();
        let extension = table.extension.as_deref().map(|written| written.trim_start_matches('.'));
        let (key, problem, help) = match encoding {
            _ if earlier.iter().any(|sink| sink.template == template) => (
                key,
                "another sink writes the same files",
                "give each sink its own folder or extension",
            ),
            _ if sized && !template.uses("shard") => (
                key,
                "this sink has a shard size, but no shards",
                "use `jsonl`, `parquet` or `webdataset`, with `{shard}` in the name",
            ),
            _ if extension.is_some() && encoding != Some(Encoding::WebDataset) => {
                ("extension", "only a `webdataset` sink has `extension`", "put it in the name")
            }
            _ if extension.is_some_and(|text| text.is_empty() || text.contains('/')) => {
                ("extension", "this is not an extension", "for example `extension = \"png\"`")
            }
            Some(Encoding::Parquet) if Compression::of_name(written) != Compression::None => (
                key,
                "a Parquet file is compressed inside, not as a whole",
                "end the name in `.parquet`",
            ),
            None if table.order.is_some() => {
                ("order", "files have no order", "use `jsonl`, `parquet` or `webdataset`")
            }
            None if !["path", "stem", "name"].iter().any(|name| template.uses(name)) => {
                (key, "every input would write the same file", "put `{path}` in the name")
            }
            None if depth > 0 && !template.uses("ordinals") => (
                key,
                "every child of an input would write the same file",
                "put `{ordinals}` in the name, or gather the children with `reduce`",
            ),
            _ => {
                return Ok(Self {
                    name: name.to_owned(),
                    keeps_input_order: table.order == Some(Order::Input),
                    template,
                    encoding,
                    shard_bytes: table
                        .shard_bytes
                        .map_or(DEFAULT_SHARD_BYTES, |size| size.0.max(1)),
                    shard_rows: table.shard_rows.map_or(u64::MAX, u64::from),
                    extension: extension.map(str::to_owned),
                });
            }
        };
        Err(KeyError::new(&[key], problem).help(help))
    }
}

impl SinkTable {
    fn format(&self) -> Result<(Option<Encoding>, &str), KeyError> {
        let names = [
            (None, &self.files),
            (Some(Encoding::Jsonl), &self.jsonl),
            (Some(Encoding::Parquet), &self.parquet),
            (Some(Encoding::WebDataset), &self.webdataset),
        ];
        let problem = "a sink needs exactly one of `files`, `jsonl`, `parquet` and `webdataset`";
        exactly_one(names)
            .ok_or_else(|| KeyError::new(&[], problem).help("for example `files = \"{path}.md\"`"))
    }
}
