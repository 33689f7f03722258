//! A blob that another node has. Its bytes move only when they are read, a chunk at a time.

use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use rayorch_values::{Blob, BlobSource, BlobStore, Bytes};
use tokio::runtime::Handle;
use tokio::sync::OnceCell;

use crate::{Refusal, Request};

const CHUNK_BYTES: u64 = 1 << 20;
const CHUNKS_IN_FLIGHT: usize = 8;

/// Where to ask for a blob's bytes.
pub trait Origin: Send + Sync + 'static {
    fn fetch(&self, request: Request) -> impl Future<Output = Result<Vec<u8>, Refusal>> + Send;
}

pub struct RemoteBlob<O> {
    id: u64,
    length: u64,
    origin: O,
    /// Keeps fetched chunks, under this node's budget.
    store: BlobStore,
    runtime: Handle,
    chunks: Mutex<HashMap<u64, Arc<OnceCell<Blob>>>>,
    held_bytes: AtomicU64,
    reads: AtomicU64,
    misses: AtomicU64,
}

impl<O: Origin> RemoteBlob<O> {
    pub fn new(id: u64, length: u64, origin: O, store: &BlobStore) -> Arc<Self> {
        let [held_bytes, reads, misses] = [0; 3].map(AtomicU64::new);
        let (store, runtime) = (store.clone(), Handle::current());
        Arc::new(Self {
            id,
            length,
            origin,
            store,
            runtime,
            chunks: Mutex::default(),
            held_bytes,
            reads,
            misses,
        })
    }

    /// An ordinary blob that reads through this one.
    pub fn handle(self: &Arc<Self>) -> Blob {
        self.store.adopt(self.id, self.length, Arc::new(Source(self.clone())))
    }

    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn held_bytes(&self) -> u64 {
        self.held_bytes.load(Relaxed)
    }

    /// Whether every chunk has been fetched, so that its origin is no longer needed.
    pub fn is_whole(&self) -> bool {
        self.held_bytes() == self.length
    }

    pub fn reads(&self) -> u64 {
        self.reads.load(Relaxed)
    }

    /// How many reads have failed because its bytes were out of reach.
    pub fn misses(&self) -> u64 {
        self.misses.load(Relaxed)
    }

    /// Brings the first `bytes` of it to this node.
    pub async fn fetch_start(&self, bytes: u64) -> Result<(), Refusal> {
        self.fetch(0..bytes.min(self.length).div_ceil(CHUNK_BYTES)).await
    }

    async fn fetch(&self, chunks: Range<u64>) -> Result<(), Refusal> {
        let fetches = stream::iter(chunks).map(|index| self.fetch_chunk(index));
        fetches.buffer_unordered(CHUNKS_IN_FLIGHT).try_collect().await
    }

    async fn fetch_chunk(&self, index: u64) -> Result<(), Refusal> {
        let offset = index * CHUNK_BYTES;
        let length = CHUNK_BYTES.min(self.length - offset);
        let chunk = self.chunks.lock().entry(index).or_default().clone();
        let fetch = || async {
            let bytes = self.origin.fetch(Request::Blob { id: self.id, offset, length }).await?;
            if bytes.len() as u64 != length {
                return Err(Refusal::Gone);
            }
            let stored = self.store.write(bytes).map_err(|error| {
                Refusal::Unreadable(format!("cannot keep a fetched blob: {error}"))
            })?;
            self.held_bytes.fetch_add(length, Relaxed);
            Ok(stored)
        };
        chunk.get_or_try_init(fetch).await.map(drop)
    }

    fn held(&self, chunks: Range<u64>) -> Option<Vec<Blob>> {
        let held = self.chunks.lock();
        chunks.map(|index| held.get(&index)?.get().cloned()).collect()
    }

    /// Blocks a thread that is not the runtime's until `chunks` are here.
    fn wait_for(self: &Arc<Self>, chunks: Range<u64>) -> io::Result<Vec<Blob>> {
        let (blob, wanted, (done, result)) =
            (self.clone(), chunks.clone(), std::sync::mpsc::sync_channel(1));
        self.runtime.spawn(async move { done.send(blob.fetch(wanted).await) });
        let fetched = result.recv().unwrap_or(Err(Refusal::Gone));
        fetched.and_then(|()| self.held(chunks).ok_or(Refusal::Gone)).map_err(|refusal| {
            self.misses.fetch_add(u64::from(matches!(refusal, Refusal::Gone)), Relaxed);
            io::Error::other(refusal)
        })
    }
}

struct Source<O>(Arc<RemoteBlob<O>>);

impl<O: Origin> BlobSource for Source<O> {
    fn read(&self, offset: u64, length: u64) -> io::Result<Bytes> {
        let blob = &self.0;
        let end = offset.saturating_add(length).min(blob.length);
        if offset >= end {
            return Ok(Bytes::new());
        }
        blob.reads.fetch_add(1, Relaxed);
        let indices = offset / CHUNK_BYTES..end.div_ceil(CHUNK_BYTES);
        let chunks =
            blob.held(indices.clone()).map_or_else(|| blob.wait_for(indices.clone()), Ok)?;
        let parts = indices.zip(chunks).map(|(index, chunk)| {
            let start = offset.max(index * CHUNK_BYTES);
            chunk.read(start - index * CHUNK_BYTES, end - start)
        });
        let mut parts = parts.collect::<io::Result<Vec<_>>>()?;
        Ok(if parts.len() == 1 { parts.remove(0) } else { parts.concat().into() })
    }
}

/// Answers a request for part of `blob`.
pub fn serve(blob: Option<Blob>, offset: u64, length: u64) -> Result<Bytes, Refusal> {
    blob.ok_or(Refusal::Gone)?.read(offset, length).map_err(|error| {
        let relayed = error.get_ref().and_then(|inner| inner.downcast_ref::<Refusal>());
        relayed.cloned().unwrap_or_else(|| Refusal::Unreadable(error.to_string()))
    })
}
