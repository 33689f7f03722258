//! Runs stages on sample values, in the real sandbox and without a pipeline.

use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayorch_sandbox::{
    GrainResult, Grants, Instance, Interrupt, Plugin, Signature, StageError, StageSpec,
};
use rayorch_values::{BlobStore, Budget, Value};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::{Error, Result};

const MEMORY_BYTES: u64 = 1 << 30;
const SHOWN_BLOB_BYTES: u64 = 64 << 10;

/// The inputs for one item of a stage, and the outputs or failure expected.
///
/// An input `{"$blob": TEXT}` or `{"$file": PATH}` is a blob, and an optional input that is
/// `null` or left out is absent.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Sample {
    pub stage: String,
    #[serde(default)]
    pub config: Json,
    pub inputs: Vec<Json>,
    pub outputs: Option<Vec<Json>>,
    /// A part of the failure's message.
    pub failure: Option<String>,
}

impl Sample {
    /// Reads a JSON Lines file.
    pub fn read_all(path: &Path) -> Result<Vec<Self>> {
        let text = fs::read_to_string(path).map_err(Error::io("read", path))?;
        let samples = serde_json::Deserializer::from_str(&text).into_iter();
        let wrong =
            |reason: &dyn fmt::Display| Error::Usage(format!("{}: {reason}", path.display()));
        let samples: Vec<_> = samples.collect::<Result<_, _>>().map_err(|error| wrong(&error))?;
        if samples.is_empty() { Err(wrong(&"there are no samples")) } else { Ok(samples) }
    }

    /// A sample with neither `outputs` nor `failure` accepts any outputs.
    pub fn accepts(&self, answer: &Answer) -> bool {
        match (answer, &self.failure) {
            (Answer::Failure(message), Some(part)) => message.contains(part),
            (Answer::Outputs(found), None) => {
                self.outputs.as_ref().is_none_or(|it| all_same(it, found))
            }
            _ => false,
        }
    }
}

fn all_same(left: &[Json], right: &[Json]) -> bool {
    left.len() == right.len() && left.iter().zip(right).all(|(left, right)| same(left, right))
}

/// As `==`, but 1 equals 1.0: JavaScript cannot tell them apart.
fn same(left: &Json, right: &Json) -> bool {
    match (left, right) {
        (Json::Number(a), Json::Number(b)) if a.is_f64() || b.is_f64() => a.as_f64() == b.as_f64(),
        (Json::Array(a), Json::Array(b)) => all_same(a, b),
        (Json::Object(a), Json::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| same(a, b)))
        }
        _ => left == right,
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Answer {
    Outputs(Vec<Json>),
    Failure(String),
}

impl fmt::Display for Answer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Outputs(outputs) => json!(outputs).fmt(formatter),
            Self::Failure(message) => formatter.write_str(message),
        }
    }
}

pub struct Tester {
    plugin: Plugin,
    grants: Grants,
    blobs: BlobStore,
    folder: PathBuf,
}

impl Tester {
    /// A `$file` is relative to `folder`.
    pub fn new(plugin: Plugin, grants: Grants, folder: &Path) -> Self {
        let blobs = BlobStore::new(Budget::new(MEMORY_BYTES), std::env::temp_dir());
        Self { plugin, grants, blobs, folder: folder.to_owned() }
    }

    pub fn signature(&self, stage: &str, config: &Json) -> Result<Signature> {
        Ok(self.start(stage, config)?.signature().clone())
    }

    /// Neighbouring samples with the same stage and config form one batch.
    pub fn run(&self, samples: &[Sample]) -> Result<Vec<Answer>> {
        let batches = samples.chunk_by(|a, b| a.stage == b.stage && a.config == b.config);
        let answers = batches.map(|batch| self.run_batch(batch)).collect::<Result<Vec<_>>>()?;
        Ok(answers.concat())
    }

    fn start(&self, stage: &str, config: &Json) -> Result<Instance> {
        let config = if config.is_null() { &json!({}) } else { config };
        let spec = StageSpec {
            call: stage.to_owned(),
            name: stage.to_owned(),
            config: Value::from_json(config, self.blobs.budget()),
            grants: self.grants.clone(),
            ..StageSpec::default()
        };
        Instance::new(&self.plugin, Arc::new(spec), &self.blobs, Interrupt::default())
            .map_err(|error| Error::Usage(error.to_string()))
    }

    fn run_batch(&self, samples: &[Sample]) -> Result<Vec<Answer>> {
        let Some(first) = samples.first() else { return Ok(Vec::new()) };
        let mut instance = self.start(&first.stage, &first.config)?;
        let grains = samples.iter().map(|sample| self.grain(sample, instance.signature()));
        let grains = grains.collect::<Result<Vec<_>>>()?;
        match instance.run(&grains, &mut |_| {}) {
            Ok(outcomes) => outcomes.into_iter().map(answer).collect(),
            Err(StageError::Attempt(cause)) if samples.len() == 1 => {
                Ok(vec![Answer::Failure(format!("failed attempt: {cause}"))])
            }
            // As in a run, retry each sample alone to find the one that made the batch fail.
            Err(StageError::Attempt(_)) => {
                let answers = samples.chunks(1).map(|alone| self.run_batch(alone));
                Ok(answers.collect::<Result<Vec<_>>>()?.concat())
            }
            Err(error) => Err(Error::Failed(error.to_string())),
        }
    }

    fn grain(&self, sample: &Sample, signature: &Signature) -> Result<Vec<Option<Value>>> {
        let (ports, given) = (&signature.inputs, sample.inputs.len());
        if ports.get(given..).is_none_or(|left_out| left_out.iter().any(|port| !port.optional)) {
            let names: Vec<_> = ports.iter().map(|port| port.name.as_str()).collect();
            let (stage, names) = (&sample.stage, names.join(", "));
            return Err(Error::Usage(format!("`{stage}` takes ({names}), but is given {given}")));
        }
        let inputs = sample.inputs.iter().chain(std::iter::repeat(&Json::Null));
        let values = ports.iter().zip(inputs).map(|(port, input)| {
            (!port.optional || !input.is_null()).then(|| self.value(input)).transpose()
        });
        values.collect()
    }

    fn value(&self, input: &Json) -> Result<Value> {
        let bytes = match (input["$blob"].as_str(), input["$file"].as_str()) {
            (Some(text), _) => text.into(),
            (_, Some(file)) => {
                let path = self.folder.join(file);
                fs::read(&path).map_err(Error::io("read", &path))?
            }
            _ => return Ok(Value::from_json(input, self.blobs.budget())),
        };
        let blob = self.blobs.write(bytes).map_err(|error| Error::Failed(error.to_string()))?;
        Ok(Value::from_blob(blob))
    }
}

fn answer(outcome: GrainResult) -> Result<Answer> {
    Ok(match outcome {
        GrainResult::Values(values) => {
            Answer::Outputs(values.iter().map(show).collect::<Result<_>>()?)
        }
        GrainResult::RecordFailure(cause) => Answer::Failure(format!("record failure: {cause}")),
        GrainResult::GroupFailure(cause) => Answer::Failure(format!("group failure: {cause}")),
    })
}

fn show(value: &Value) -> Result<Json> {
    let Some(blob) = value.as_blob() else {
        return serde_json::to_value(value).map_err(|error| Error::Failed(error.to_string()));
    };
    let bytes = (blob.len() <= SHOWN_BLOB_BYTES).then(|| blob.read(0, blob.len()).ok()).flatten();
    Ok(match bytes.as_deref().map(str::from_utf8) {
        Some(Ok(text)) => json!({"$blob": text}),
        _ => json!({"$blob_bytes": blob.len()}),
    })
}
