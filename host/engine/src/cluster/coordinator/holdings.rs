//! The blobs that one worker keeps for the run. When the coordinator drops the last value that names
//! one, it tells the worker to free it.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use rayorch_cluster::protocol::ToWorker;
use rayorch_cluster::remote_blob::{Origin, RemoteBlob};
use rayorch_cluster::{Outbox, Peer, Refusal, Request};
use rayorch_values::{Blob, BlobStore};

const BLOBS_IN_FLIGHT: usize = 16;

pub(super) type Held = Arc<RemoteBlob<Claim>>;

pub(super) struct Holdings {
    pub peer: Peer,
    outbox: Outbox,
    live: Mutex<HashMap<u64, Weak<RemoteBlob<Claim>>>>,
    freed: Mutex<Vec<u64>>,
}

/// Keeps one blob alive on its worker.
pub(super) struct Claim {
    holdings: Arc<Holdings>,
    id: u64,
}

impl Holdings {
    pub fn new(peer: Peer, outbox: Outbox) -> Arc<Self> {
        Arc::new(Self { peer, outbox, live: Mutex::default(), freed: Mutex::default() })
    }

    pub fn claim(self: &Arc<Self>, id: u64, length: u64, store: &BlobStore) -> Blob {
        let held = RemoteBlob::new(id, length, Claim { holdings: self.clone(), id }, store);
        self.live.lock().insert(id, Arc::downgrade(&held));
        held.handle()
    }

    pub fn get(&self, id: u64) -> Option<Held> {
        self.live.lock().get(&id)?.upgrade()
    }

    pub fn all(&self) -> Vec<Held> {
        self.live.lock().values().filter_map(Weak::upgrade).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.live.lock().is_empty()
    }

    pub fn send(&self, message: &ToWorker) {
        self.outbox.send(message);
    }

    /// Sends the pending frees in one message. Called before each job, to make room for it.
    pub fn send_frees(&self) -> &Outbox {
        let freed = std::mem::take(&mut *self.freed.lock());
        if !freed.is_empty() {
            self.send(&ToWorker::Free(freed));
        }
        &self.outbox
    }
}

impl Origin for Claim {
    async fn fetch(&self, request: Request) -> Result<Vec<u8>, Refusal> {
        let peer = &self.holdings.peer;
        match peer.fetch(request).await {
            Ok(Ok(bytes)) => return Ok(bytes),
            // Disconnect the worker, so that the blob is made again like any other lost one.
            Ok(Err(refusal)) => {
                peer.refuse(&format!("it cannot give back a blob that it made: {refusal}"))
            }
            Err(_) => peer.leave(),
        }
        Err(Refusal::Gone)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.holdings.live.lock().remove(&self.id);
        self.holdings.freed.lock().push(self.id);
    }
}

/// Copies `blobs` to the coordinator, so that they outlive their workers. Stops at the first that
/// fails, and returns its id.
pub(super) async fn fetch_all(blobs: Vec<Held>) -> Result<(), (u64, Refusal)> {
    let fetches = stream::iter(blobs).map(fetch_whole);
    fetches.buffer_unordered(BLOBS_IN_FLIGHT).try_collect().await
}

async fn fetch_whole(blob: Held) -> Result<(), (u64, Refusal)> {
    blob.fetch_start(u64::MAX).await.map_err(|refusal| (blob.id(), refusal))
}
