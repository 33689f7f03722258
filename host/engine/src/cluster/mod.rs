//! Runs on several machines. The `coordinator` is an executor that sends each batch to a `worker`,
//! which runs it on a local executor and reports back.
//!
//! Values travel in messages. Blobs stay on the node that made them until another node reads them.
//! The coordinator checks every report, and treats a worker that breaks the protocol as lost.

mod coordinator;
mod worker;

use std::net::{SocketAddr, ToSocketAddrs};

pub(crate) use coordinator::RemoteExecutor;
pub use rayorch_cluster::Token;
use rayorch_values::{Blob, BlobStore, Value, ValueError, ValueLimits};
pub use worker::{WorkerOptions, run_worker};

use crate::error::{Error, Result};

/// Makes a run the coordinator of a cluster.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listen {
    /// `HOST:PORT`, for UDP.
    pub address: String,
    pub token: Token,
    /// Nothing runs until this many workers have joined.
    pub min_workers: usize,
}

impl Listen {
    pub fn new(address: impl Into<String>, token: Token) -> Self {
        Self { address: address.into(), token, min_workers: 1 }
    }
}

/// IPv4 first, so that both ends take a name such as `localhost` the same way.
fn resolve(address: &str) -> Result<SocketAddr> {
    let help = "help: write it as HOST:PORT, such as 0.0.0.0:7400 or head-node:7400";
    match address.to_socket_addrs().map(|found| found.min_by_key(SocketAddr::is_ipv6)) {
        Ok(Some(found)) => Ok(found),
        Err(error) if error.kind() == std::io::ErrorKind::InvalidInput => {
            Err(Error::Usage(format!("`{address}` is not an address\n{help}")))
        }
        _ => Err(Error::Run(format!("cannot find the host of `{address}`"))),
    }
}

fn runtime(threads: usize) -> Result<tokio::runtime::Runtime> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let built = builder.worker_threads(threads).thread_name("cluster").enable_all().build();
    built.map_err(|error| Error::Run(format!("cannot start the network: {error}")))
}

impl From<rayorch_cluster::Error> for Error {
    fn from(error: rayorch_cluster::Error) -> Self {
        Self::run(error)
    }
}

/// Decodes a value from another node, whose sandbox has already applied its stage's size limits.
fn decode(
    bytes: &[u8],
    store: &BlobStore,
    resolve: impl FnMut(u64) -> Option<Blob>,
) -> Result<Value, ValueError> {
    let limits = ValueLimits { bytes: u64::MAX, depth: ValueLimits::MAX_DEPTH };
    Value::decode(bytes, &limits, store.budget(), resolve)
}
