//! `wasi:nn/inference`.

use std::sync::Arc;

use wasmtime::component::Resource;

use super::NnView;
use super::bindings::wasi::nn::inference;
use super::errors::Reply;
use super::graph::HeldGraph;
use super::tensor::{Handles, HeldTensor};

impl inference::Host for NnView<'_> {}

impl inference::HostGraphExecutionContext for NnView<'_> {
    async fn compute(&mut self, context: Resource<HeldGraph>, inputs: Handles) -> Reply<Handles> {
        let graph = Arc::clone(&self.table.get(&context)?.graph);
        let mut tensors = Vec::new();
        for (name, handle) in inputs {
            let tensor = self.table.delete::<HeldTensor>(handle)?.tensor.read();
            tensors.push((name, tensor.map_err(|error| self.ctx.lose_device(&error))?));
        }
        match graph.compute(tensors, self.ctx.deadline.clone(), &self.ctx.interrupt).await {
            Ok(outputs) => self.hand_over(outputs),
            Err(error) => self.fail(error),
        }
    }

    fn drop(&mut self, context: Resource<HeldGraph>) -> wasmtime::Result<()> {
        Ok(self.table.delete(context).map(drop)?)
    }
}
