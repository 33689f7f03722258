//! The messages on a worker's link. Any change to them needs a new [`VERSION`].
//!
//! ```text
//! worker       Hello        Ready          Report …   Draining
//! coordinator        Setup        Job …    Free …              Goodbye
//! ```

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub const VERSION: u32 = 1;

/// A node's number, which is in the id of every blob that it makes. The coordinator's is 0.
pub type NodeId = u16;

#[derive(Deserialize, Serialize)]
pub enum ToCoordinator {
    Hello {
        name: String,
        cores: u32,
    },
    /// One answer for each Call of the [`Setup`], in order.
    Ready(Vec<Result<Capacity, Declined>>),
    Report(Report),
    /// Whether the worker's memory budget is nearly spent. Sent when that changes.
    Pressure(bool),
    /// The worker wants no more jobs.
    Draining,
}

#[derive(Deserialize, Serialize)]
pub enum ToWorker {
    Setup(Setup),
    Job(Job),
    /// Blobs of this worker that nothing needs any more.
    Free(Vec<u64>),
    /// The worker may leave: the run is over, or it asked to drain and is no longer needed.
    Goodbye,
}

#[derive(Deserialize, Serialize)]
pub struct Setup {
    pub node: NodeId,
    pub calls: Vec<Call>,
    /// The pipeline's `[models]`, as JSON.
    pub models: String,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Call {
    pub name: String,
    /// The stage's name in its component.
    pub stage: String,
    /// Its table in the pipeline, as TOML.
    pub table: String,
    pub component: File,
    /// Where the component came from, for the worker's trust policy.
    pub bundle: Option<File>,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct File {
    pub sha256: [u8; 32],
    pub length: u64,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct ModelFiles {
    pub weights: File,
    pub assets: Vec<(String, File)>,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Capacity {
    /// How many batches can run at once.
    pub replicas: u32,
    /// How many GPUs they run on.
    pub devices: u32,
}

/// Why a worker will not run a Call. On the wire it is a plain string.
#[derive(Clone, Debug, Deserialize, Serialize, thiserror::Error)]
#[error("{0}")]
pub struct Declined(pub String);

#[derive(Deserialize, Serialize)]
pub struct Job {
    pub id: u64,
    pub call: u32,
    /// For each Grain, the CBOR of each input.
    pub grains: Vec<Vec<Option<Vec<u8>>>>,
    /// The blobs that those values name.
    pub blobs: Vec<BlobPlace>,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct BlobPlace {
    pub id: u64,
    pub length: u64,
    /// The worker that holds the blob, or `None` if the coordinator does.
    pub worker: Option<SocketAddr>,
}

#[derive(Deserialize, Serialize)]
pub struct Report {
    pub job: u64,
    pub result: Result<Vec<EncodedResult>, Fault>,
    /// The id and length of each blob that the job made. The worker keeps them until they are freed.
    pub blobs: Vec<(u64, u64)>,
    pub total: Duration,
    pub waiting: Duration,
    /// Bytes of blobs fetched since the last report.
    pub fetched_bytes: u64,
}

#[derive(Deserialize, Serialize)]
pub enum EncodedResult {
    Values(Vec<Vec<u8>>),
    RecordFailure(String),
    GroupFailure(String),
}

/// Why a job produced no results for its Grains.
#[derive(Deserialize, Serialize)]
pub enum Fault {
    /// The stage failed the whole batch, as by a trap or a time-out.
    Attempt(String),
    /// This worker cannot run the Call at all.
    Unable(String),
    /// The job did not run, through no fault of its own: the worker is draining, or a blob is out of reach.
    Returned,
}

impl ModelFiles {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).unwrap_or_default()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }
}
