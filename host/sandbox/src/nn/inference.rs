//! `wasi:nn/inference`.

use std::sync::Arc;

use rayorch_inference::InferErrorKind;
use wasmtime::component::Resource;

use super::NnView;
use super::bindings::wasi::nn::inference;
use super::errors::Reply;
use super::graph::HeldGraph;
use super::tensor::HeldTensor;

type Handles = Vec<(String, Resource<HeldTensor>)>;

impl inference::Host for NnView<'_> {}

impl inference::HostGraphExecutionContext for NnView<'_> {
    async fn compute(&mut self, context: Resource<HeldGraph>, inputs: Handles) -> Reply<Handles> {
        let graph = Arc::clone(&self.table.get(&context)?.graph);
        let take = |(name, handle)| Ok((name, self.table.delete::<HeldTensor>(handle)?.tensor));
        let inputs = inputs.into_iter().map(take).collect::<wasmtime::Result<_>>()?;

        let deadline = self.ctx.deadline.and_then(|at| at.checked_add(self.ctx.loading.elapsed()));
        let outputs = match graph.compute(inputs, deadline, &self.ctx.interrupt).await {
            Ok(outputs) => outputs,
            Err(error) if error.kind == InferErrorKind::DeviceLost => {
                let help = "`rayorch-host doctor` shows what is missing; then run again to resume";
                let cause = format!("a GPU cannot be used: {error}\nhelp: {help}");
                return Err(self.ctx.stop_run(cause));
            }
            Err(error) => return self.refuse(error),
        };
        // All outputs are charged before any gets a handle, so that an error leaks no handles.
        let charge =
            |(name, tensor)| HeldTensor::new(tensor, &self.ctx.allowance).map(|held| (name, held));
        let held = match outputs.into_iter().map(charge).collect::<Result<Vec<_>, _>>() {
            Ok(held) => held,
            Err(exceeded) => return self.refuse(exceeded),
        };
        let hand_over = |(name, tensor)| Ok((name, self.table.push(tensor)?));
        held.into_iter().map(hand_over).collect::<wasmtime::Result<_>>().map(Ok)
    }

    fn drop(&mut self, context: Resource<HeldGraph>) -> wasmtime::Result<()> {
        Ok(self.table.delete(context).map(drop)?)
    }
}
