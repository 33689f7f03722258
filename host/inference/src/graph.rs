//! A loaded ONNX model: one session on the CPU, or one on each of its GPUs.
//!
//! On the CPU an inference runs on the caller's thread. On GPUs it is queued for the least busy
//! one. A GPU's session is used by its own thread alone.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use crate::runner::{GPU_LOADS, Runner, on_own_thread};
use crate::session::{Session, SessionOptions, Weights};
use crate::stop::StopFlag;
use crate::{ByteSize, Deadline, Device, InferError, InferErrorKind, Interrupt, NamedTensor};
use crate::{Placement, Runtime, Unavailable, onnx, place};

pub struct Graph {
    metadata: BTreeMap<String, String>,
    /// Keyed by GPU, or by `None` for the CPU.
    sessions: BTreeMap<Option<usize>, (Runner, Arc<Session>)>,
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
                Ok(Placement::Cpu { .. }) => Self::open(runtime, weights, options, &[None]),
                Ok(Placement::Gpus(ordinals)) => {
                    // No other instance shares this model, so one GPU is all that it can keep busy.
                    let booking = GPU_LOADS.book(ordinals.into_iter());
                    let ordinal = booking.as_ref().map_or(0, |booking| booking.ordinal);
                    Self::open(runtime, weights, options, &[Some(ordinal)])
                }
                Err(error) => Err(InferError::new(InferErrorKind::Unsupported, error.problem)),
            })
        })
        .await?
    }

    /// Opens a session on each of `devices`: GPUs, or `None` for the CPU.
    pub(crate) fn open(
        runtime: &Runtime,
        weights: Weights<'_>,
        options: SessionOptions,
        devices: &[Option<usize>],
    ) -> Result<Self, InferError> {
        let open = |&gpu| Ok((gpu, Session::open(runtime, weights, options, gpu)?));
        Self::of(devices.iter().map(open).collect::<Result<_, InferError>>()?)
    }

    fn of(opened: Vec<(Option<usize>, Session)>) -> Result<Self, InferError> {
        let metadata = opened.first().map(|(_, first)| first.metadata()).unwrap_or_default();
        let mut sessions = BTreeMap::new();
        for (gpu, session) in opened {
            sessions.insert(gpu, (Runner::new(gpu)?, Arc::new(session)));
        }
        Ok(Self { metadata, sessions })
    }

    /// Runs made-up inputs on each GPU. ONNX Runtime loads cuDNN and its kernels only when an
    /// operator needs them, so a broken install would otherwise first show on a user's input.
    pub(crate) fn try_gpus(&self) -> Result<(), InferError> {
        /// Detectors want images whose sides are multiples of 32, and text models take any length.
        const SIDE: u32 = 64;
        for (_, (_, session)) in self.sessions.iter().filter(|(gpu, _)| gpu.is_some()) {
            let size = |_: &str, axis| if axis == 0 { 1 } else { SIDE };
            let Some(inputs) = session.made_up_inputs(size) else { break };
            match session.run(inputs, &StopFlag::new()?) {
                Err(error) if error.kind == InferErrorKind::DeviceLost => {
                    return Err(session.locate(error));
                }
                // The model may well dislike what was made up.
                Err(error) => tracing::debug!("a trial inference failed: {error}"),
                Ok(_) => {}
            }
        }
        Ok(())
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
        deadline: impl Into<Deadline>,
        interrupt: &Interrupt,
    ) -> Result<Vec<NamedTensor>, InferError> {
        let deadline = deadline.into();
        let booking = GPU_LOADS.book(self.sessions.keys().flatten().copied());
        let (runner, session) = (self.sessions.get(&booking.as_ref().map(|it| it.ordinal)))
            .ok_or_else(|| InferError::new(InferErrorKind::Runtime, "the model has no device"))?;
        let session = Arc::clone(session);
        let work = move |flag: &StopFlag| {
            let _booking = booking;
            session.run(inputs, flag)
        };
        runner.run(&deadline, interrupt, work).await
    }
}

impl fmt::Debug for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Graph").field("device", &self.metadata("rayorch.device")).finish()
    }
}

#[cfg(test)]
mod tests {
    use std::thread;
    use std::time::Instant;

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
        let open =
            |ordinal| (Some(ordinal), Session::open(runtime, weights, options, None).unwrap());
        let graph = Graph::of((0..3).map(open).collect()).unwrap();
        graph.try_gpus().unwrap();
        let compute = &|value, deadline: Option<Instant>| {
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
