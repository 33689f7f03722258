//! A worker's blobs: those it keeps for the run, and those it has borrowed from other nodes.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rayorch_cluster::protocol::BlobPlace;
use rayorch_cluster::remote_blob::{self, Origin, RemoteBlob};
use rayorch_cluster::{Node, Peer, Provider, Refusal, Request};
use rayorch_values::{Blob, BlobStore, Bytes};

/// A document's pages come in many jobs, so a blob stays for a while after one has ended.
const KEPT_FOR: Duration = Duration::from_secs(30);
const MOST_IDLE_BYTES: u64 = 256 << 20;
const MOST_IDLE_BLOBS: usize = 1024;

/// The blobs that this worker made, until the coordinator frees them.
#[derive(Default)]
pub(super) struct Kept(Mutex<HashMap<u64, Blob>>);

impl Kept {
    pub fn get(&self, id: u64) -> Option<Blob> {
        self.0.lock().get(&id).cloned()
    }

    /// Returns true if the blob was not kept already.
    pub fn keep(&self, blob: &Blob) -> bool {
        self.0.lock().insert(blob.id(), blob.clone()).is_none()
    }

    pub fn free(&self, ids: impl IntoIterator<Item = u64>) {
        let mut kept = self.0.lock();
        ids.into_iter().for_each(|id| drop(kept.remove(&id)));
    }

    pub fn clear(&self) {
        self.0.lock().clear();
    }
}

impl Provider for Kept {
    fn provide(&self, request: Request) -> Result<Bytes, Refusal> {
        match request {
            Request::Blob { id, offset, length } => {
                remote_blob::serve(self.get(id), offset, length)
            }
            _ => Err(Refusal::Gone),
        }
    }
}

pub(super) type Loan = Arc<RemoteBlob<Lender>>;

/// Asks the worker that has a blob, and failing that the coordinator, which can relay it.
#[derive(Clone)]
pub(super) struct Lender {
    node: Node,
    worker: Option<SocketAddr>,
    coordinator: Peer,
    fetched_bytes: Arc<AtomicU64>,
}

impl Lender {
    async fn ask_worker(&self, request: Request) -> Option<Vec<u8>> {
        let mut address = self.worker?;
        // A worker that the coordinator sees on loopback is on the coordinator's machine.
        if address.ip().to_canonical().is_loopback() {
            address.set_ip(self.coordinator.address().ip());
        }
        address.set_ip(address.ip().to_canonical());
        self.node.peer_at(address).await.ok()?.fetch(request).await.ok()?.ok()
    }
}

impl Origin for Lender {
    async fn fetch(&self, request: Request) -> Result<Vec<u8>, Refusal> {
        let bytes = match self.ask_worker(request.clone()).await {
            Some(bytes) => bytes,
            None => self.coordinator.fetch(request).await.unwrap_or(Err(Refusal::Gone))?,
        };
        self.fetched_bytes.fetch_add(bytes.len() as u64, Relaxed);
        Ok(bytes)
    }
}

pub(super) struct Borrowed {
    lender: Lender,
    store: BlobStore,
    loans: HashMap<u64, (Loan, Instant)>,
}

impl Borrowed {
    pub fn new(node: Node, coordinator: Peer, store: BlobStore) -> Self {
        Self {
            lender: Lender { node, worker: None, coordinator, fetched_bytes: Arc::default() },
            store,
            loans: HashMap::new(),
        }
    }

    pub fn borrow(&mut self, BlobPlace { id, length, worker }: BlobPlace) -> Loan {
        let lender = Lender { worker, ..self.lender.clone() };
        let new = || (RemoteBlob::new(id, length, lender, &self.store), Instant::now());
        let (loan, last_used) = self.loans.entry(id).or_insert_with(new);
        *last_used = Instant::now();
        loan.clone()
    }

    pub fn take_fetched_bytes(&self) -> u64 {
        self.lender.fetched_bytes.swap(0, Relaxed)
    }

    /// Forgets blobs that no job has, oldest first, until the rest fit the limits on idle blobs.
    pub fn sweep(&mut self) {
        let idle = self.loans.values().filter(|(loan, _)| Arc::strong_count(loan) == 1);
        let mut idle: Vec<_> = idle
            .map(|(loan, last_used)| (last_used.elapsed(), loan.id(), loan.held_bytes()))
            .collect();
        idle.sort_unstable();
        let (most_bytes, mut bytes) = (MOST_IDLE_BYTES.min(self.store.budget().limit() / 8), 0);
        for (position, (age, id, held)) in idle.into_iter().enumerate() {
            bytes += held;
            if bytes > most_bytes || position >= MOST_IDLE_BLOBS || age > KEPT_FOR {
                self.loans.remove(&id);
            }
        }
    }
}
