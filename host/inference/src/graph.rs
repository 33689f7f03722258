//! A loaded model: one ONNX Runtime session on the CPU, or one on each of its GPUs.
//!
//! On the CPU an inference runs on the caller's thread. On GPUs it is queued for the least busy
//! one. A GPU's session is used by its own thread alone.

use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};
use std::time::Instant;
use std::{fmt, thread};

use tokio::sync::oneshot;

use crate::placement::{Booking, Loads};
use crate::session::{Session, SessionOptions, Weights};
use crate::stop::{StopFlag, Watch};
use crate::{ByteSize, Device, InferError, InferErrorKind, Interrupt, NamedTensor, Placement};
use crate::{Runtime, Unavailable, onnx, place};

static GPU_LOADS: Loads = Loads::new();

pub struct Graph {
    metadata: BTreeMap<String, String>,
    executor: Executor,
}

enum Executor {
    /// Inference uses the caller's thread, which the engine already counts as a busy core.
    Cpu(Session),
    /// Keyed by GPU. A queue holds at most one job for each instance, which waits for its answer.
    Gpus(BTreeMap<usize, Queue>),
}

/// The fields drop in this order: closing the queue ends the thread.
struct Queue {
    jobs: mpsc::Sender<Job>,
    _thread: Joined,
}

/// Waits for its thread, so that the process cannot exit while a session is being released.
struct Joined(Option<thread::JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        let _ = self.0.take().map(thread::JoinHandle::join);
    }
}

struct Job {
    inputs: Vec<NamedTensor>,
    flag: Arc<StopFlag>,
    booking: Booking<'static>,
    answer: oneshot::Sender<Result<Vec<NamedTensor>, InferError>>,
}

impl Graph {
    /// Loads a model that a guest supplied. The outer error stops the run; the inner one is
    /// returned to the guest. The model may allocate `memory`, and may not refer to files.
    pub async fn from_guest(
        bytes: Vec<u8>,
        device: Device,
        memory: ByteSize,
    ) -> Result<Result<Self, InferError>, Unavailable> {
        on_own_thread(move || {
            if let Err(error) = onnx::check_self_contained(&bytes) {
                return Ok(Err(error));
            }
            let runtime = Runtime::load(&crate::cache_dir())?;
            let weights = Weights::Bytes { bytes: &bytes, folder: None };
            let options = SessionOptions { memory: Some(memory), threads: 1 };
            Ok(match place(device, None, &runtime.installation) {
                Ok(Placement::Cpu { .. }) => Self::on_cpu(runtime, weights, options),
                Ok(Placement::Gpus(ordinals)) => {
                    // No other instance shares this model, so one GPU is all that it can keep busy.
                    let booking = GPU_LOADS.book(ordinals.into_iter());
                    let ordinal = booking.as_ref().map_or(0, |booking| booking.ordinal);
                    Self::on_gpus(runtime, weights, options, &[ordinal])
                }
                Err(error) => Err(InferError::new(InferErrorKind::Unsupported, error.problem)),
            })
        })
        .await?
    }

    pub(crate) fn on_cpu(
        runtime: &Runtime,
        weights: Weights<'_>,
        options: SessionOptions,
    ) -> Result<Self, InferError> {
        let session = Session::open(runtime, weights, options, None)?;
        Ok(Self { metadata: session.metadata("cpu"), executor: Executor::Cpu(session) })
    }

    pub(crate) fn on_gpus(
        runtime: &Runtime,
        weights: Weights<'_>,
        options: SessionOptions,
        ordinals: &[usize],
    ) -> Result<Self, InferError> {
        let open = |ordinal| match Session::open(runtime, weights, options, Some(ordinal)) {
            Ok(session) => Ok((ordinal, session)),
            Err(error) => Err(InferError::new(error.kind, format!("cuda:{ordinal}: {error}"))),
        };
        Self::queued(ordinals.iter().copied().map(open).collect::<Result<_, _>>()?)
    }

    fn queued(sessions: Vec<(usize, Session)>) -> Result<Self, InferError> {
        let metadata =
            sessions.first().map(|(_, first)| first.metadata("cuda")).unwrap_or_default();
        let mut queues = BTreeMap::new();
        for (ordinal, session) in sessions {
            let (queue, jobs) = mpsc::channel();
            let thread = thread::Builder::new()
                .name(format!("cuda:{ordinal}"))
                .spawn(move || serve(&session, jobs))
                .map_err(|error| InferError::new(InferErrorKind::Runtime, error.to_string()))?;
            queues.insert(ordinal, Queue { jobs: queue, _thread: Joined(Some(thread)) });
        }
        Ok(Self { metadata, executor: Executor::Gpus(queues) })
    }

    /// An entry of the ONNX file's metadata, or `rayorch.inputs`, `rayorch.outputs` or
    /// `rayorch.device`.
    pub fn metadata(&self, key: &str) -> Option<&str> {
        self.metadata.get(key).map(String::as_str)
    }

    /// Computes every output, in the model's order. On the CPU the future blocks its thread;
    /// on a GPU it yields until the outputs are ready.
    pub async fn compute(
        &self,
        inputs: Vec<NamedTensor>,
        deadline: Option<Instant>,
        interrupt: &Interrupt,
    ) -> Result<Vec<NamedTensor>, InferError> {
        let watch = Watch::start(deadline, interrupt)?;
        let queues = match &self.executor {
            Executor::Cpu(session) => return session.run(inputs, &watch.flag),
            Executor::Gpus(queues) => queues,
        };
        let lost = || InferError::new(InferErrorKind::Runtime, "the GPU's thread has ended");
        let booking = GPU_LOADS.book(queues.keys().copied()).ok_or_else(lost)?;
        let queue = queues.get(&booking.ordinal).ok_or_else(lost)?;
        let (answer, answered) = oneshot::channel();
        let job = Job { inputs, flag: Arc::clone(&watch.flag), booking, answer };
        queue.jobs.send(job).map_err(|_| lost())?;
        answered.await.map_err(|_| lost())?
    }
}

impl fmt::Debug for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Graph").field("device", &self.metadata("rayorch.device")).finish()
    }
}

fn serve(session: &Session, jobs: mpsc::Receiver<Job>) {
    for Job { inputs, flag, booking, answer } in jobs {
        let outputs = session.run(inputs, &flag);
        drop(booking);
        // The caller may have given up.
        let _ = answer.send(outputs);
    }
}

/// Runs blocking work on a new thread: the caller may be on a small fiber stack, or in async code.
pub(crate) async fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Unavailable> {
    const STACK_BYTES: usize = 8 << 20;
    let (answer, answered) = oneshot::channel();
    thread::Builder::new()
        .name("model-loader".into())
        .stack_size(STACK_BYTES)
        .spawn(move || _ = answer.send(work()))
        .map_err(|error| Unavailable::new(format!("cannot start a thread: {error}")))?;
    answered.await.map_err(|_| Unavailable::new("loading a model ended without a result"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ElementType, Tensor};

    /// An ONNX model that gives `y = Neg(x)` for floats.
    const NEGATE: &[u8] = b"\x08\x08\x42\x02\x10\x0d\x3a\x26\x12\x01g\
        \x0a\x0b\x0a\x01x\x12\x01y\x22\x03Neg\
        \x5a\x09\x0a\x01x\x12\x04\x0a\x02\x08\x01\
        \x62\x09\x0a\x01y\x12\x04\x0a\x02\x08\x01";

    fn named(name: &str, value: f32) -> Vec<NamedTensor> {
        let data = value.to_le_bytes().to_vec().into();
        vec![(name.into(), Tensor { element: ElementType::F32, shape: vec![1], data })]
    }

    /// Sessions on the CPU stand in for those on GPUs.
    #[test]
    fn the_queues_of_several_devices_answer_each_caller_and_keep_deadlines() {
        let runtime = Runtime::load(&crate::cache_dir()).unwrap();
        let weights = Weights::Bytes { bytes: NEGATE, folder: None };
        let options = SessionOptions { memory: None, threads: 1 };
        let open = |ordinal| (ordinal, Session::open(runtime, weights, options, None).unwrap());
        let graph = Graph::queued((0..3).map(open).collect()).unwrap();
        let compute = &|value, deadline| {
            let executor = tokio::runtime::Builder::new_current_thread().build().unwrap();
            executor.block_on(graph.compute(named("x", value), deadline, &Interrupt::default()))
        };
        thread::scope(|scope| {
            for value in (1..=16_u8).map(f32::from) {
                scope.spawn(move || assert_eq!(compute(value, None).unwrap(), named("y", -value)));
            }
        });
        assert_eq!(compute(1.0, Some(Instant::now())).unwrap_err().kind, InferErrorKind::Stopped);
    }

    #[test]
    fn an_output_outlives_its_model() {
        let executor = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let outputs = executor.block_on(async {
            let graph = Graph::from_guest(NEGATE.into(), Device::Cpu, ByteSize(1 << 20)).await;
            graph.unwrap().unwrap().compute(named("x", 2.0), None, &Interrupt::default()).await
        });
        assert_eq!(outputs.unwrap(), named("y", -2.0));
    }
}
