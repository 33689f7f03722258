//! The executor of a coordinator: it runs nothing itself, and hands each batch to a worker.

mod catalog;
mod fleet;
mod holdings;
mod placement;
mod session;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use catalog::Catalog;
use fleet::{Fleet, Flight};
use parking_lot::Mutex;
use rayorch_cluster::protocol::{self, ToWorker};
use rayorch_cluster::{Frame, Node, Provider, Refusal, Request, remote_blob};
use rayorch_core::{InputId, Inputs, Offer};
use rayorch_sandbox::StageError;
use rayorch_values::{BlobStore, Bytes, Value};
use tokio::runtime::Runtime;

use super::Listen;
use crate::error::Result;
use crate::executor::{Event, Executor, Job, Notify, Timing};
use crate::machine;
use crate::pipeline::Pipeline;
use crate::profile::WorkerSummary;

const TICK: Duration = Duration::from_millis(50);
/// How long workers get to hear that the run has finished.
const GOODBYE_LIMIT: Duration = Duration::from_secs(2);
const MOST_NETWORK_THREADS: usize = 8;

pub(crate) struct RemoteExecutor {
    shared: Arc<Shared>,
    node: Node,
    /// An `Option` only so that `drop` can take it.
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
            Ok(frame) => {
                let (grains, workers, sent) = (grains.len(), Vec::new(), Instant::now());
                let flight = Flight { call, grains, suspect, frame, blobs, workers, sent };
                self.shared.fleet.lock().submit(id, flight);
            }
            Err(error) => {
                let result = Err(StageError::Attempt(format!(
                    "the batch cannot be sent: {error}; pass large values as blobs"
                )));
                let timing = Timing::default();
                (self.shared.notify)(Event::Finished { job: id, result, timing, worker: None });
            }
        }
    }

    fn parallelism(&self, call: usize) -> usize {
        self.shared.fleet.lock().parallelism(call)
    }

    fn gather(&self, input: InputId, results: &mut dyn Iterator<Item = &Value>) -> bool {
        let lost = |id| Event::Lost { jobs: Vec::new(), blobs: [id].into() };
        let (fleet, notify) = (self.shared.fleet.lock(), self.shared.notify.clone());
        let ids = results.flat_map(Value::blobs).map(|blob| blob.id());
        let held =
            ids.filter(|id| BlobStore::node_of(*id) != 0).map(|id| fleet.holding(id).ok_or(id));
        match (held.collect::<Result<Vec<_>, _>>(), &self.runtime) {
            (Err(id), _) => notify(lost(id)),
            (Ok(held), Some(runtime)) if !held.iter().all(|blob| blob.is_whole()) => {
                runtime.spawn(async move {
                    notify(match holdings::fetch_all(held).await {
                        Ok(()) => Event::Gathered(input),
                        Err((_, Refusal::Unreadable(cause))) => Event::Fatal(cause),
                        Err((id, _)) => lost(id),
                    });
                });
            }
            _ => return true,
        }
        false
    }

    fn close_inputs(&self) {
        self.shared.fleet.lock().inputs_closed = true;
    }

    fn finish(&self) {
        self.shared.fleet.lock().say_goodbye();
        let deadline = Instant::now() + GOODBYE_LIMIT;
        while !self.shared.fleet.lock().members.is_empty() && Instant::now() < deadline {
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
