//! The keys of a pipeline file.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use rayorch_data::settings::SizeSchema;
use rayorch_data::sink::SinkTable;
use rayorch_data::source::SourceTable;
use rayorch_inference::ModelSpec;
use rayorch_values::ByteSize;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::model_schema::ModelSchema;

pub(crate) const FORMAT: i64 = 1;

/// A flow, with its source, stages, models and sinks.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "rayorch-host pipeline")]
pub(crate) struct PipelineFile {
    /// The version of this file format: 1.
    #[allow(dead_code, reason = "it is checked before the rest is read")]
    #[schemars(extend("const" = FORMAT))]
    pub format: i64,
    /// One assignment on each line: `name = stage(port)`.
    #[serde(default)]
    pub flow: String,
    pub source: SourceTable,
    #[serde(default)]
    pub stages: BTreeMap<String, StageTable>,
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, ModelSchema>")]
    pub models: BTreeMap<String, ModelSpec>,
    #[serde(default)]
    pub sinks: BTreeMap<String, SinkTable>,
}

#[derive(Clone, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StageTable {
    /// `std:NAME`, a `.wasm` file or a bundle; then `#STAGE`, unless the stage has this table's name.
    pub plugin: Option<String>,
    /// Passed to the stage as it starts.
    #[schemars(with = "BTreeMap<String, serde_json::Value>")]
    pub config: toml::Table,
    /// The most Grains in one batch.
    pub batch: Option<NonZeroUsize>,
    /// The most batches that run at once on one machine.
    pub replicas: Option<NonZeroUsize>,
    pub reservation: ReservationKey,
    /// How long a part-filled batch may wait for more Grains.
    pub linger: Option<TimeSpan>,
    /// Keep each result in the ledger until its input is done.
    pub checkpoint: bool,
    /// In a cluster, only workers with all these labels run the stage.
    pub labels: Vec<String>,

    /// Further attempts for a Grain that fails alone.
    pub retries: Option<u32>,
    /// The wait before the first of them; it doubles each time.
    pub backoff: Option<TimeSpan>,
    /// Further attempts for a Grain whose worker is lost.
    pub lost_retries: Option<u32>,
    /// The time allowed for one batch.
    pub timeout: Option<TimeSpan>,
    /// The memory allowed for one instance.
    #[schemars(with = "Option<SizeSchema>")]
    pub memory: Option<ByteSize>,
    pub limits: LimitsTable,

    /// The `[models]` that the stage may load.
    pub models: Vec<String>,
    /// Whether the stage may load a model from bytes of its own.
    pub model_bytes: bool,
    pub folders: Vec<FolderTable>,
    /// The environment variables that the stage may read.
    pub env: Vec<String>,
    /// Where the stage may send HTTP requests: `host` or `host:port`.
    pub hosts: Vec<String>,
}

/// Which Grains may share a batch.
#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "Reservation")]
pub(crate) enum ReservationKey {
    /// Those of any parents.
    #[default]
    Elastic,
    /// Only siblings.
    Parent,
}

#[derive(Clone, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LimitsTable {
    /// For each parent.
    pub children: Option<usize>,
    /// For each value, without its blobs.
    #[schemars(with = "Option<SizeSchema>")]
    pub value_bytes: Option<ByteSize>,
    /// How deep a value may nest.
    pub depth: Option<usize>,
    /// For the blobs that one batch writes.
    #[schemars(with = "Option<SizeSchema>")]
    pub blob_bytes: Option<ByteSize>,
    /// For what one batch logs.
    #[schemars(with = "Option<SizeSchema>")]
    pub log_bytes: Option<ByteSize>,
}

#[derive(Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct FolderTable {
    /// Relative to the pipeline file.
    pub path: PathBuf,
    /// Where the stage sees it; `path` as written by default.
    pub guest: Option<String>,
    #[serde(default)]
    pub write: bool,
}

/// Seconds as a number, or text such as `"100ms"` or `"2m"`.
#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(try_from = "WrittenTime", into = "f64")]
pub(crate) struct TimeSpan(pub Duration);

#[derive(Deserialize)]
#[serde(untagged, expecting = "a time must be a number of seconds or text such as \"30s\"")]
enum WrittenTime {
    Seconds(f64),
    Text(String),
}

#[derive(Debug, thiserror::Error)]
#[error("`{0}` is not a time: write it like \"100ms\", \"30s\" or \"2m\"")]
struct NotATime(String);

impl TryFrom<WrittenTime> for TimeSpan {
    type Error = NotATime;

    fn try_from(written: WrittenTime) -> Result<Self, NotATime> {
        // Far beyond any run, and small enough that adding it to a clock cannot overflow.
        const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);
        let (parsed, text) = match written {
            WrittenTime::Seconds(seconds) => {
                (Duration::try_from_secs_f64(seconds).ok(), seconds.to_string())
            }
            WrittenTime::Text(text) => (humantime::parse_duration(&text).ok(), text),
        };
        parsed.map(|time| Self(time.min(LONGEST))).ok_or(NotATime(text))
    }
}

impl JsonSchema for TimeSpan {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "description": "Seconds as a number, or text such as \"100ms\" or \"2m\".",
            "type": ["number", "string"],
            "minimum": 0,
        })
    }
}

impl From<TimeSpan> for f64 {
    fn from(time: TimeSpan) -> Self {
        time.0.as_secs_f64()
    }
}
