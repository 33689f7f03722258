//! A worker: it joins a coordinator, runs its batches, and joins again if the link breaks.

mod borrowed;
mod downloads;
mod policy;
mod session;
mod setup;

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
use crate::{Builtins, machine};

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
    /// The plugins that it need not fetch, and that its trust policy does not apply to.
    pub builtins: Builtins,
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
            builtins: Builtins::default(),
        }
    }
}

/// The state that a worker keeps from one session with a coordinator to the next.
struct Worker<'a> {
    options: &'a WorkerOptions,
    name: String,
    cores: usize,
    sandbox: Sandbox,
    trust: Trust,
    kept: Arc<Kept>,
}

#[derive(Debug, thiserror::Error)]
enum SessionError {
    #[error(transparent)]
    Link(#[from] LinkError),
    #[error(transparent)]
    Worker(#[from] Error),
}

/// Works until the run has finished or the worker has drained.
pub fn run_worker(options: &WorkerOptions) -> Result<()> {
    let cores = options.cores.map_or_else(machine::cores, usize::from);
    let host = || format!("{}-{}", machine::name(), std::process::id());
    let worker = Worker {
        options,
        name: options.name.clone().unwrap_or_else(host),
        cores,
        sandbox: Sandbox::new(Some(rayorch_inference::cache_dir())).map_err(Error::run)?,
        trust: Trust::find(options.trust.as_deref()).map_err(Error::usage)?,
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
                Err(SessionError::Link(LinkError::Unreachable(problem))) => problem,
                Err(SessionError::Link(error)) => {
                    break Err(Error::Run(format!("cannot work for {join}: {error}")));
                }
                Err(SessionError::Worker(error)) => break Err(error),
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

    async fn attempt(
        &self,
        node: &mut Option<Node>,
        joined: &mut bool,
    ) -> Result<(), SessionError> {
        // Looked up each time: a coordinator may come back on another machine.
        let coordinator = super::resolve(&self.options.join).map_err(|error| match error {
            Error::Run(problem) => SessionError::Link(LinkError::Unreachable(problem)),
            other => SessionError::Worker(other),
        })?;
        let node = match node {
            Some(node) => node,
            empty => empty.insert(self.bind(coordinator)?),
        };
        let peer = node.connect(coordinator).await?;
        *joined = true;
        peer.clone().serve(self.kept.clone(), None);
        let ended = session::work(self, node, &peer).await;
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
