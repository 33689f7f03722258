//! The executor of a coordinator: it runs nothing itself, and hands each batch to a worker.

mod catalog;
mod fleet;
mod holdings;
mod placement;
mod session;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use catalog::Catalog;
use fleet::{Fleet, Flight};
use parking_lot::Mutex;
use rayorch_cluster::protocol::{self, ToWorker};
use rayorch_cluster::{Frame, Node, Provider, Refusal, Request};
use rayorch_core::{InputId, Inputs, Offer};
use rayorch_sandbox::StageError;
use rayorch_values::{Blob, BlobStore, Bytes, Value};
use tokio::runtime::Runtime;

use super::{Listen, remote_blob};
use crate::error::Result;
use crate::executor::{Event, Executor, Job, Notify, Timing};
use crate::{Pipeline, WorkerSummary, machine};

const TICK: Duration = Duration::from_millis(50);
/// How long workers get to hear that the run has finished.
const GOODBYE_LIMIT: Duration = Duration::from_secs(2);
const MOST_NETWORK_THREADS: usize = 8;

pub(crate) struct RemoteExecutor {
    shared: Arc<Shared>,
    node: Node,
    /// Present until the drop.
    runtime: Option<Runtime>,
}

struct Shared {
    fleet: Mutex<Fleet>,
    catalog: Catalog,
    /// How many outputs each Call has.
    outputs: Vec<usize>,
    blobs: BlobStore,
    notify: Notify,
}

impl RemoteExecutor {
    pub fn listen(
        pipeline: &Pipeline,
        listen: &Listen,
        blobs: BlobStore,
        notify: Notify,
    ) -> Result<Self> {
        let runtime = super::runtime((machine::cores() / 2).clamp(1, MOST_NETWORK_THREADS))?;
        let inside = runtime.enter();
        let node = Node::bind(super::resolve(&listen.address)?, &listen.token)?;
        let plan = &pipeline.plan;
        let shared = Arc::new(Shared {
            fleet: Mutex::new(Fleet::new(pipeline, listen.min_workers)),
            catalog: Catalog::new(pipeline)?,
            outputs: plan.calls().map(|(_, call)| plan[call.node].outputs.len()).collect(),
            blobs,
            notify,
        });

        let joined = shared.clone();
        node.serve(
            shared.clone(),
            Some(Arc::new(move |link| drop(tokio::spawn(session::serve(joined.clone(), link))))),
        );
        let ticking = shared.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(TICK).await;
                ticking.fleet.lock().tick();
            }
        });
        tracing::info!("listening on {}", node.address()?);
        drop(inside);
        Ok(Self { shared, node, runtime: Some(runtime) })
    }
}

impl Executor for RemoteExecutor {
    fn offer(&self, call: usize) -> Option<Offer> {
        self.shared.fleet.lock().offer(call)
    }

    fn submit(&self, Job { id, call, grains, suspect }: Job) {
        let named = grains.iter().flatten().flatten().flat_map(Value::blobs);
        let blobs: HashMap<_, _> = named.map(|blob| (blob.id(), blob.clone())).collect();
        let encode = |grain: &Inputs<Value>| {
            grain.iter().map(|input| Some(input.as_ref()?.bytes().to_vec())).collect()
        };
        let places = self.shared.fleet.lock().places(&blobs);
        let job = protocol::Job {
            id,
            call: call as u32,
            grains: grains.iter().map(encode).collect(),
            blobs: places,
        };
        match Frame::new(&ToWorker::Job(job)) {
            Ok(frame) => self
                .shared
                .fleet
                .lock()
                .launch(id, Flight::new(call, grains.len(), suspect, frame, blobs)),
            Err(error) => {
                let result = Err(StageError::Attempt(format!(
                    "the batch cannot be sent: {error}; pass large values as blobs"
                )));
                (self.shared.notify)(Event::Finished {
                    job: id,
                    result,
                    timing: Timing::default(),
                    worker: None,
                });
            }
        }
    }

    fn parallelism(&self, call: usize) -> usize {
        self.shared.fleet.lock().parallelism(call)
    }

    fn gather(&self, input: InputId, blobs: &mut dyn Iterator<Item = &Blob>) -> bool {
        let (fleet, mut wanted, mut lost) = (self.shared.fleet.lock(), Vec::new(), false);
        for blob in blobs.filter(|blob| BlobStore::node_of(blob.id()) != 0) {
            match fleet.holding(blob.id()) {
                Some(held) => wanted.extend((!held.is_whole()).then_some(held)),
                None => lost = true,
            }
        }
        drop(fleet);
        let (Some(runtime), true) = (&self.runtime, lost || !wanted.is_empty()) else {
            return false;
        };
        let notify = self.shared.notify.clone();
        runtime.spawn(async move {
            let result = if lost { Err(Refusal::Gone) } else { holdings::fetch_all(wanted).await };
            notify(match result {
                Err(Refusal::Unreadable(cause)) => Event::Fatal(cause),
                result => Event::Gathered { input, whole: result.is_ok() },
            });
        });
        true
    }

    fn close_inputs(&self) {
        self.shared.fleet.lock().inputs_closed = true;
    }

    fn finish(&self) {
        self.shared.fleet.lock().say_goodbye();
        let deadline = std::time::Instant::now() + GOODBYE_LIMIT;
        while !self.shared.fleet.lock().is_empty() && std::time::Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    fn workers(&self) -> Option<BTreeMap<String, WorkerSummary>> {
        Some(self.shared.fleet.lock().summaries.clone())
    }
}

impl Drop for RemoteExecutor {
    fn drop(&mut self) {
        self.shared.fleet.lock().over = true;
        if let Some(runtime) = self.runtime.take() {
            runtime.block_on(self.node.close());
            // A model may still be downloading for a worker, and nobody should wait for that.
            runtime.shutdown_background();
        }
    }
}

impl Provider for Shared {
    fn provide(&self, request: Request) -> Result<Bytes, Refusal> {
        match request {
            // This also relays a worker's blob to another that cannot reach it.
            Request::Blob { id, offset, length } => {
                let blob = self.fleet.lock().lent(id);
                remote_blob::serve(blob, offset, length)
            }
            Request::File { sha256, offset, length } => self.catalog.read(sha256, offset, length),
            Request::Model { name } => Ok(self.catalog.model(&name, &self.blobs)?.encode().into()),
        }
    }
}
