//! The `[models.NAME]` table of a pipeline.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::ByteSize;
use crate::digest::is_hex;

pub(crate) const DEFAULT_FILE: &str = "model.onnx";

/// Where a model comes from and how it runs. With neither `hub` nor `path`, it needs `--models`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelSpec {
    /// A Hugging Face repository, as `OWNER/NAME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hub: Option<String>,
    /// A commit. A branch or a tag can move, so it needs `sha256` too. Without a revision, the
    /// model takes the commit that `main` is at when it is first needed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revision: Option<String>,
    /// The ONNX file in the repository; `model.onnx` by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// A local ONNX file or the folder of a checkpoint, relative to the pipeline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathBuf>,
    /// The checksum of the ONNX file from `hub` or `path`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<String>,
    /// More files, from the top of the repository or from the folder of `path`.
    pub assets: Vec<String>,
    /// The SHA-256 of other files from `hub` or `path`, by name: assets, or a checkpoint's files.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub checksums: BTreeMap<String, String>,
    pub device: Device,
    pub argmax: Argmax,
    /// The most that the model's session on each device may allocate. It also bounds a checkpoint's
    /// weights and caches together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<ByteSize>,
    /// Threads for one inference on the CPU. The default of 1 leaves parallelism to the engine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threads: Option<usize>,
}

/// A mistake in a `[models.NAME]` table.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SpecError {
    #[error("a model comes from `hub` or from `path`, not both")]
    TwoSources,
    #[error("`hub` must look like `OWNER/NAME`, not `{0}`")]
    Repository(String),
    #[error("`{0}` is not a revision")]
    Revision(String),
    #[error("pin the model: set `revision` to a full commit hash, or give `sha256`")]
    Unpinned,
    #[error("`revision` needs `hub`")]
    RevisionWithoutHub,
    #[error("`file` names a file on the hub, and `path` is already a file")]
    FileWithPath,
    #[error("`sha256` must be 64 hexadecimal digits, not `{0}`")]
    Sha256(String),
    #[error("the entry for `{0}` in `checksums` must be a SHA-256, as 64 hexadecimal digits")]
    Checksum(String),
    #[error("`{0}` must be a relative path without `.` or `..`")]
    EscapingPath(String),
    #[error("`memory` and `threads` must be more than 0")]
    ZeroLimit,
    #[error("`{0}` is not a device: use auto, cpu, cuda or cuda:N")]
    Device(String),
}

impl ModelSpec {
    pub fn from_path(path: impl Into<PathBuf>) -> Self {
        Self { path: Some(path.into()), ..Self::default() }
    }

    /// Checks the keys against each other, without touching a file or the network.
    pub fn validate(&self) -> Result<(), SpecError> {
        let revision = self.revision();
        let mut files = self.file.iter().chain(&self.assets);
        Err(match (&self.hub, &self.sha256) {
            (Some(_), _) if self.path.is_some() => SpecError::TwoSources,
            (Some(repo), _) if !is_repository(repo) => SpecError::Repository(repo.clone()),
            (Some(_), _) if !stays_inside(revision) => SpecError::Revision(revision.to_owned()),
            (Some(_), None) if self.revision.is_some() && !is_hex(revision, 40) => {
                SpecError::Unpinned
            }
            (None, _) if self.revision.is_some() => SpecError::RevisionWithoutHub,
            _ if self.path.is_some() && self.file.is_some() => SpecError::FileWithPath,
            (_, Some(sha256)) if !is_hex(sha256, 64) => SpecError::Sha256(sha256.clone()),
            _ if let Some((file, _)) = self.checksums.iter().find(|(_, sum)| !is_hex(sum, 64)) => {
                SpecError::Checksum(file.clone())
            }
            _ if let Some(file) = files.find(|file| !stays_inside(file)) => {
                SpecError::EscapingPath(file.clone())
            }
            _ if self.memory == Some(ByteSize(0)) || self.threads == Some(0) => {
                SpecError::ZeroLimit
            }
            _ => return Ok(()),
        })
    }

    /// Whether a key is set that only an ONNX file can have. Otherwise the files decide.
    pub(crate) fn names_onnx(&self) -> bool {
        self.file.is_some() || self.sha256.is_some() || self.argmax != Argmax::All(false)
    }

    pub(crate) fn checksum(&self, file: &str) -> Option<&str> {
        self.checksums.get(file).map(String::as_str)
    }

    pub(crate) fn file(&self) -> &str {
        self.file.as_deref().unwrap_or(DEFAULT_FILE)
    }

    pub(crate) fn revision(&self) -> &str {
        self.revision.as_deref().unwrap_or("main")
    }
}

fn is_repository(name: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
    stays_inside(name) && name.matches('/').count() <= 1 && name.chars().all(is_plain)
}

fn stays_inside(path: &str) -> bool {
    !path.contains(['\\', '\0']) && path.split('/').all(|part| !matches!(part, "" | "." | ".."))
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// Every GPU if CUDA can be used, and otherwise the CPU.
    #[default]
    Auto,
    Cpu,
    /// Every GPU, and never the CPU.
    Cuda,
    /// One GPU, as the driver numbers them.
    CudaAt(usize),
}

impl FromStr for Device {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        match text {
            "auto" => Ok(Self::Auto),
            "cpu" => Ok(Self::Cpu),
            "cuda" => Ok(Self::Cuda),
            _ => text
                .strip_prefix("cuda:")
                .and_then(|ordinal| ordinal.parse().ok().map(Self::CudaAt))
                .ok_or_else(|| SpecError::Device(text.to_owned())),
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Cpu => f.write_str("cpu"),
            Self::Cuda => f.write_str("cuda"),
            Self::CudaAt(ordinal) => write!(f, "cuda:{ordinal}"),
        }
    }
}

impl<'de> Deserialize<'de> for Device {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

impl Serialize for Device {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Which outputs are replaced by `NAME.argmax` and `NAME.max`, taken over their last axis.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "`argmax` must be true, false or a list of output names")]
pub enum Argmax {
    All(bool),
    Outputs(Vec<String>),
}

impl Default for Argmax {
    fn default() -> Self {
        Self::All(false)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn read(table: Value) -> Result<ModelSpec, Box<dyn std::error::Error>> {
        let spec: ModelSpec = serde_json::from_value(table)?;
        Ok(spec.validate().map(|()| spec)?)
    }

    #[test]
    fn a_full_table_survives_being_written_and_read() {
        let spec = read(json!({
            "hub": "a/b", "revision": "0".repeat(40), "file": "onnx/m.onnx", "assets": ["t.json"],
            "device": "cuda:3", "argmax": ["y"], "memory": "1.5GiB", "threads": 2,
        }))
        .unwrap();
        assert_eq!((spec.device, spec.memory), (Device::CudaAt(3), Some(ByteSize(3 << 29))));
        assert_eq!(read(serde_json::to_value(&spec).unwrap()).unwrap(), spec);
    }

    #[test]
    fn mistakes_are_named() {
        for (table, expected) in [
            (json!({"hub": "a/b", "revision": "main"}), "pin the model"),
            (json!({"hub": "a/b/c"}), "OWNER/NAME"),
            (json!({"hub": "a/b", "path": "m.onnx"}), "not both"),
            (json!({"revision": "main"}), "needs `hub`"),
            (json!({"sha256": "abc"}), "64 hexadecimal"),
            (json!({"checksums": {"weights.bin": "abc"}}), "`weights.bin` in `checksums`"),
            (json!({"assets": ["../labels.txt"]}), "relative path"),
            (json!({"device": "gpu"}), "auto, cpu, cuda or cuda:N"),
            (json!({"memory": "lots"}), "not a size"),
            (json!({"memory": 0}), "more than 0"),
            (json!({"argmax": 1}), "list of output names"),
            (json!({"devise": "cpu"}), "unknown field"),
        ] {
            let error = read(table).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
