use std::num::NonZeroUsize;
use std::path::PathBuf;

use rayorch_core::Policy;
use rayorch_sandbox::Interrupt;

use crate::cluster::Listen;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunOptions {
    /// Files and folders. With none, the source looks beside the pipeline file.
    pub inputs: Vec<PathBuf>,
    pub out: PathBuf,
    /// The budget for blobs, queues and guest memory; by default half of the machine's.
    pub memory_bytes: Option<u64>,
    /// How many batches may compute at once; by default one for each core.
    pub cores: Option<NonZeroUsize>,
    pub policy: Policy,
    /// The most inputs in progress at once; by default enough to fill every batch.
    pub max_active: Option<NonZeroUsize>,
    /// Take only this many inputs, counting those that are finished.
    pub limit: Option<u64>,
    /// Run again the inputs that failed in earlier runs.
    pub retry_failed: bool,
    /// Stop once more inputs than this have failed.
    pub max_failures: Option<u64>,
    pub on_change: OnChange,
    /// Run as the coordinator of a cluster, and leave the stages to its workers.
    pub listen: Option<Listen>,
    /// Write every batch to this file, for Perfetto.
    pub trace: Option<PathBuf>,
    /// Trigger it to stop the run. What has finished is kept.
    pub interrupt: Interrupt,
}

/// What to do with the results in OUT.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnChange {
    /// Keep them, and refuse to run if another pipeline, plugin or model made them.
    #[default]
    Refuse,
    /// Keep them, whatever made them.
    Accept,
    /// Remove them and start again.
    Restart,
}

impl RunOptions {
    pub fn new(
        inputs: impl IntoIterator<Item = impl Into<PathBuf>>,
        out: impl Into<PathBuf>,
    ) -> Self {
        Self {
            inputs: inputs.into_iter().map(Into::into).collect(),
            out: out.into(),
            memory_bytes: None,
            cores: None,
            policy: Policy::default(),
            max_active: None,
            limit: None,
            retry_failed: false,
            max_failures: None,
            on_change: OnChange::default(),
            listen: None,
            trace: None,
            interrupt: Interrupt::default(),
        }
    }
}
