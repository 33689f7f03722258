//! The `[models.NAME]` table of a pipeline.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Where a model comes from and how it runs. With neither `hub` nor `path`, it needs `--models`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelSpec {
    /// A Hugging Face repository, as `OWNER/NAME`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hub: Option<String>,
    /// A commit. A branch or a tag can move, so it needs `sha256` too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revision: Option<String>,
    /// The ONNX file in the repository; `model.onnx` by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// A local ONNX file, relative to the pipeline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathBuf>,
    /// The checksum of the ONNX file from `hub` or `path`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<String>,
    /// More files, from the top of the repository or from the folder of `path`.
    pub assets: Vec<String>,
    pub device: Device,
    pub argmax: Argmax,
    /// The most that the model's session on each device may allocate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<ByteSize>,
    /// Threads for one inference on the CPU. The default of 1 leaves parallelism to the engine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threads: Option<usize>,
}

impl ModelSpec {
    pub fn from_path(path: impl Into<PathBuf>) -> Self {
        Self { path: Some(path.into()), ..Self::default() }
    }

    /// Checks the keys against each other, without touching a file or the network.
    pub fn validate(&self) -> Result<(), String> {
        if let Some(repo) = &self.hub {
            self.validate_hub(repo)?;
        } else if self.revision.is_some() {
            return Err("`revision` needs `hub`".into());
        }
        if self.path.is_some() && self.file.is_some() {
            return Err("`file` names a file on the hub, and `path` is already a file".into());
        }
        if let Some(sha256) = self.sha256.as_ref().filter(|sha256| !is_hex(sha256, 64)) {
            return Err(format!("`sha256` must be 64 hexadecimal digits, not `{sha256}`"));
        }
        if let Some(file) = self.file.iter().chain(&self.assets).find(|file| !stays_inside(file)) {
            return Err(format!("`{file}` must be a relative path without `.` or `..`"));
        }
        if self.memory == Some(ByteSize(0)) || self.threads == Some(0) {
            return Err("`memory` and `threads` must be more than 0".into());
        }
        Ok(())
    }

    fn validate_hub(&self, repo: &str) -> Result<(), String> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
        if self.path.is_some() {
            Err("a model comes from `hub` or from `path`, not both".into())
        } else if !stays_inside(repo)
            || repo.matches('/').count() > 1
            || !repo.chars().all(is_plain)
        {
            Err(format!("`hub` must look like `OWNER/NAME`, not `{repo}`"))
        } else if !stays_inside(self.revision()) {
            Err(format!("`{}` is not a revision", self.revision()))
        } else if !is_hex(self.revision(), 40) && self.sha256.is_none() {
            Err("pin the model: set `revision` to a full commit hash, or give `sha256`".into())
        } else {
            Ok(())
        }
    }

    pub(crate) fn file(&self) -> &str {
        self.file.as_deref().unwrap_or("model.onnx")
    }

    pub(crate) fn revision(&self) -> &str {
        self.revision.as_deref().unwrap_or("main")
    }
}

pub(crate) fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn stays_inside(path: &str) -> bool {
    !path.contains(['\\', '\0']) && path.split('/').all(|part| !matches!(part, "" | "." | ".."))
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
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
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            "cpu" => Ok(Self::Cpu),
            "cuda" => Ok(Self::Cuda),
            _ => text
                .strip_prefix("cuda:")
                .and_then(|ordinal| ordinal.parse().ok().map(Self::CudaAt))
                .ok_or_else(|| format!("`{text}` is not a device: use auto, cpu, cuda or cuda:N")),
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

impl TryFrom<String> for Device {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Device> for String {
    fn from(device: Device) -> Self {
        device.to_string()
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

/// A number of bytes, written as a number or as text such as `"8GiB"`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "WrittenSize")]
pub struct ByteSize(pub u64);

#[derive(Deserialize)]
#[serde(untagged, expecting = "a size must be a number of bytes or text such as \"8GiB\"")]
enum WrittenSize {
    Bytes(u64),
    Text(String),
}

impl TryFrom<WrittenSize> for ByteSize {
    type Error = String;

    fn try_from(written: WrittenSize) -> Result<Self, String> {
        match written {
            WrittenSize::Bytes(bytes) => Ok(Self(bytes)),
            WrittenSize::Text(text) => text.parse(),
        }
    }
}

impl FromStr for ByteSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || format!("`{text}` is not a size: write it like \"512MiB\" or \"8GiB\"");
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit_bytes: u64 = match unit.to_ascii_lowercase().as_str() {
            "" | "b" => 1,
            "kb" => 1_000,
            "mb" => 1_000_000,
            "gb" => 1_000_000_000,
            "tb" => 1_000_000_000_000,
            "kib" => 1 << 10,
            "mib" => 1 << 20,
            "gib" => 1 << 30,
            "tib" => 1 << 40,
            _ => return Err(wrong()),
        };
        let number = number.trim().parse::<f64>().ok().filter(|n| *n >= 0.0).ok_or_else(wrong)?;
        Ok(Self((number * unit_bytes as f64) as u64))
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [("GiB", 1u64 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
        match units.into_iter().find(|(_, bytes)| self.0 >= *bytes) {
            Some((unit, bytes)) => write!(f, "{:.1} {unit}", self.0 as f64 / bytes as f64),
            None => write!(f, "{} B", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn read(table: Value) -> Result<ModelSpec, String> {
        let spec: ModelSpec = serde_json::from_value(table).map_err(|error| error.to_string())?;
        spec.validate().map(|()| spec)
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
            (json!({"hub": "a/b"}), "pin the model"),
            (json!({"hub": "a/b", "revision": "main"}), "pin the model"),
            (json!({"hub": "a/b/c"}), "OWNER/NAME"),
            (json!({"hub": "a/b", "path": "m.onnx"}), "not both"),
            (json!({"revision": "main"}), "needs `hub`"),
            (json!({"sha256": "abc"}), "64 hexadecimal"),
            (json!({"assets": ["../labels.txt"]}), "relative path"),
            (json!({"device": "gpu"}), "auto, cpu, cuda or cuda:N"),
            (json!({"memory": "lots"}), "not a size"),
            (json!({"memory": 0}), "more than 0"),
            (json!({"argmax": 1}), "list of output names"),
            (json!({"devise": "cpu"}), "unknown field"),
        ] {
            let error = read(table).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
