//! A worker: it joins a coordinator, runs its batches, and joins again if the link breaks.

mod borrowed;
mod downloads;
mod policy;
mod setup;
mod shift;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use borrowed::Kept;
use rayorch_bundle::Trust;
use rayorch_cluster::{Error as LinkError, Node, Token};
use rayorch_sandbox::{Interrupt, Sandbox};

use crate::error::{Error, Result};
use crate::machine;

const RETRY_PAUSE: Duration = Duration::from_millis(200);
const MOST_NETWORK_THREADS: usize = 4;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WorkerOptions {
    /// The coordinator's `HOST:PORT`.
    pub join: String,
    pub token: Token,
    /// Where other workers fetch blobs from this one; by default any free port.
    pub listen: Option<String>,
    /// What logs and summaries call it; by default the host's name and the process id.
    pub name: Option<String>,
    pub cores: Option<NonZeroUsize>,
    pub memory_bytes: Option<u64>,
    /// It runs only the stages whose `labels` are all among these.
    pub labels: Vec<String>,
    /// A trust policy file, in place of the user's own.
    pub trust: Option<PathBuf>,
    /// How long it goes on trying to reach the coordinator.
    pub wait: Duration,
    /// Trigger it to drain the worker: running batches finish, and its blobs move to the coordinator.
    pub interrupt: Interrupt,
}

impl WorkerOptions {
    pub fn new(join: impl Into<String>, token: Token) -> Self {
        Self {
            join: join.into(),
            token,
            listen: None,
            name: None,
            cores: None,
            memory_bytes: None,
            labels: Vec::new(),
            trust: None,
            wait: Duration::from_secs(300),
            interrupt: Interrupt::default(),
        }
    }
}

/// What lasts from one link to the next.
struct Worker<'a> {
    options: &'a WorkerOptions,
    name: String,
    cores: usize,
    sandbox: Sandbox,
    trust: Trust,
    kept: Arc<Kept>,
}

/// Why a shift ended other than with a goodbye.
enum Ended {
    Link(LinkError),
    Worker(Error),
}

impl From<LinkError> for Ended {
    fn from(error: LinkError) -> Self {
        Self::Link(error)
    }
}

impl From<Error> for Ended {
    fn from(error: Error) -> Self {
        Self::Worker(error)
    }
}

/// Works until the run has finished or the worker has drained.
pub fn run_worker(options: &WorkerOptions) -> Result<()> {
    let cores = options.cores.map_or_else(machine::cores, usize::from);
    let host = || format!("{}-{}", machine::name(), std::process::id());
    let worker = Worker {
        options,
        name: options.name.clone().unwrap_or_else(host),
        cores,
        sandbox: Sandbox::new(Some(rayorch_inference::cache_dir()))
            .map_err(|error| Error::Run(error.to_string()))?,
        trust: Trust::find(options.trust.as_deref())
            .map_err(|error| Error::Usage(error.to_string()))?,
        kept: Arc::default(),
    };
    let runtime = super::runtime((cores / 4).clamp(1, MOST_NETWORK_THREADS))?;
    let outcome = runtime.block_on(worker.work());
    runtime.shutdown_background();
    outcome
}

impl Worker<'_> {
    async fn work(&self) -> Result<()> {
        let WorkerOptions { join, wait, interrupt, .. } = self.options;
        let (mut node, mut last_contact, mut announced) = (None, Instant::now(), false);
        let outcome = loop {
            let mut joined = false;
            let problem = match self.attempt(&mut node, &mut joined).await {
                Ok(()) => break Ok(()),
                Err(Ended::Link(LinkError::Unreachable(problem))) => problem,
                Err(Ended::Link(error)) => {
                    break Err(Error::Run(format!("cannot work for {join}: {error}")));
                }
                Err(Ended::Worker(error)) => break Err(error),
            };
            if joined {
                tracing::warn!("lost the coordinator at {join}: {problem}; trying to join again");
                last_contact = Instant::now();
            } else if !announced {
                tracing::info!("waiting for a coordinator at {join}: {problem}");
            }
            announced = true;
            if interrupt.is_triggered() {
                break Ok(());
            }
            if last_contact.elapsed() >= *wait {
                let wait = humantime::format_duration(*wait);
                break Err(Error::Run(format!(
                    "no coordinator at {join} for {wait}: {problem}\nhelp: it listens on UDP, which a firewall must let through"
                )));
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        };
        if let Some(node) = node {
            node.close().await;
        }
        outcome
    }

    async fn attempt(&self, node: &mut Option<Node>, joined: &mut bool) -> Result<(), Ended> {
        // Looked up each time: a coordinator may come back on another machine.
        let coordinator = super::resolve(&self.options.join).map_err(|error| match error {
            Error::Run(problem) => Ended::Link(LinkError::Unreachable(problem)),
            other => Ended::Worker(other),
        })?;
        let node = match node {
            Some(node) => node,
            empty => empty.insert(self.bind(coordinator)?),
        };
        let peer = node.connect(coordinator).await?;
        *joined = true;
        peer.clone().serve(self.kept.clone(), None);
        let ended = shift::work(self, node, &peer).await;
        peer.leave();
        self.kept.clear();
        ended
    }

    fn bind(&self, coordinator: SocketAddr) -> Result<Node> {
        let address = match &self.options.listen {
            Some(address) => super::resolve(address)?,
            None if coordinator.ip().is_loopback() => (coordinator.ip(), 0).into(),
            None if coordinator.is_ipv4() => (Ipv4Addr::UNSPECIFIED, 0).into(),
            None => (Ipv6Addr::UNSPECIFIED, 0).into(),
        };
        let node = Node::bind(address, &self.options.token)?;
        node.serve(self.kept.clone(), None);
        Ok(node)
    }
}
