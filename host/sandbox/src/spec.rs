//! What one Call may use, and how much of it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rayorch_inference::Model;
use rayorch_values::{Value, ValueLimits};

#[derive(Clone, Default)]
pub struct StageSpec {
    /// The Call's name in the flow, which tags its log.
    pub call: String,
    /// The stage's name in its plugin.
    pub name: String,
    pub config: Value,
    pub grants: Grants,
    pub limits: Limits,
}

/// The default grants nothing.
#[derive(Clone, Default)]
pub struct Grants {
    pub folders: Vec<FolderGrant>,
    /// Names of environment variables. One that is not set stays unset.
    pub env: Vec<String>,
    /// Where wasi:http may send requests: `host` for any port, or `host:port`.
    pub hosts: Vec<String>,
    pub models: BTreeMap<String, Arc<Model>>,
    /// Whether the guest may hand ONNX Runtime a model of its own.
    pub model_bytes: bool,
}

#[derive(Clone, Debug, Default)]
pub struct FolderGrant {
    pub host: PathBuf,
    /// Where the guest sees the folder.
    pub guest: String,
    pub write: bool,
}

#[derive(Clone, Debug)]
pub struct Limits {
    /// For `init` or one batch, without the time spent waiting for a model to load, for a GPU, for
    /// a cache's room or for a core.
    pub timeout: Duration,
    /// For one instance's linear memories and tables together.
    pub memory_bytes: u64,
    pub value: ValueLimits,
    /// For all the blobs that one batch writes.
    pub blob_bytes: u64,
    /// For all that one batch logs and prints.
    pub log_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(120),
            memory_bytes: 2 << 30,
            value: ValueLimits::default(),
            blob_bytes: 4 << 30,
            log_bytes: 1 << 20,
        }
    }
}
