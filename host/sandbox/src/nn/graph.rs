//! `wasi:nn/graph`.

use std::sync::Arc;

use rayorch_inference::{ByteSize, Device, Graph};
use rayorch_values::Charge;
use wasmtime::component::Resource;

use super::NnView;
use super::allowance::charge;
use super::bindings::wasi::nn::errors::ErrorCode;
use super::bindings::wasi::nn::graph::{self, ExecutionTarget, GraphEncoding};
use super::errors::{NnError, Reply};

/// A graph or an execution context; a context has no state of its own.
pub struct HeldGraph {
    pub(super) graph: Arc<Graph>,
    /// For a guest's own model: the weights, which last as long as any handle to them.
    weights: Option<Arc<Charge>>,
    _handle: Charge,
}

impl NnView<'_> {
    fn hold(
        &mut self,
        graph: Arc<Graph>,
        weights: Option<Arc<Charge>>,
    ) -> Reply<Resource<HeldGraph>> {
        let _handle = charge(&self.ctx.allowance, 0)?;
        Ok(Ok(self.table.push(HeldGraph { graph, weights, _handle })?))
    }

    /// Checks a request to load the guest's own model. Returns its bytes and where to run it.
    fn accept(
        &self,
        buffers: Vec<Vec<u8>>,
        encoding: GraphEncoding,
        target: ExecutionTarget,
    ) -> Result<(Vec<u8>, Device), NnError> {
        let unsupported = |message| NnError::new(ErrorCode::UnsupportedOperation, message);
        if !self.ctx.model_bytes {
            let message = "loading a model from bytes needs `model_bytes = true` on the stage";
            return Err(NnError::new(ErrorCode::Security, message));
        }
        if !matches!(encoding, GraphEncoding::Onnx | GraphEncoding::Autodetect) {
            return Err(NnError::new(ErrorCode::InvalidEncoding, "only ONNX models are supported"));
        }
        let device = match target {
            ExecutionTarget::Cpu => Device::Cpu,
            ExecutionTarget::Gpu => Device::Cuda,
            ExecutionTarget::Tpu => return Err(unsupported("TPUs are not supported")),
        };
        let [bytes] = <[_; 1]>::try_from(buffers)
            .map_err(|_| NnError::new(ErrorCode::InvalidArgument, "an ONNX model is one buffer"))?;
        Ok((bytes, device))
    }
}

impl graph::Host for NnView<'_> {
    async fn load(
        &mut self,
        buffers: Vec<Vec<u8>>,
        encoding: GraphEncoding,
        target: ExecutionTarget,
    ) -> Reply<Resource<HeldGraph>> {
        /// Each such model may allocate up to the stage's memory limit while it computes, and keeps
        /// that memory. Charging each a minimum share of the allowance caps how many there can be.
        const MAX_OWN_MODELS: u64 = 8;
        let (bytes, device) = match self.accept(buffers, encoding, target) {
            Ok(accepted) => accepted,
            Err(error) => return self.refuse(error),
        };
        let limit = ByteSize(self.ctx.allowance.limit());
        let least_bytes = (limit.0 / (MAX_OWN_MODELS + 1)) as usize;
        let weights = match charge(&self.ctx.allowance, bytes.len().max(least_bytes)) {
            Ok(charge) => Arc::new(charge),
            Err(exceeded) => return self.refuse(exceeded),
        };
        match Graph::from_guest(bytes, device, limit).await {
            Ok(Ok(graph)) => self.hold(Arc::new(graph), Some(weights)),
            Ok(Err(error)) => self.refuse(error),
            Err(unavailable) => Err(self.ctx.stop_run(unavailable)),
        }
    }

    async fn load_by_name(&mut self, name: String) -> Reply<Resource<HeldGraph>> {
        let model = match self.ctx.granted(&name) {
            Ok(model) => model,
            Err(error) => return self.refuse(error),
        };
        let graph = self.ctx.wait_for(model.graph()).await?;
        self.hold(graph, None)
    }
}

impl graph::HostGraph for NnView<'_> {
    fn init_execution_context(&mut self, graph: Resource<HeldGraph>) -> Reply<Resource<HeldGraph>> {
        let HeldGraph { graph, weights, .. } = self.table.get(&graph)?;
        self.hold(Arc::clone(graph), weights.clone())
    }

    fn drop(&mut self, graph: Resource<HeldGraph>) -> wasmtime::Result<()> {
        Ok(self.table.delete(graph).map(drop)?)
    }
}
