//! `rayorch:stage/sequences`.

use std::collections::BTreeMap;

use rayorch_inference::Cache;
use wasmtime::component::Resource;

use super::NnView;
use super::bindings::wasi::nn::errors::ErrorCode;
use super::errors::{NnError, Reply};
use super::tensor::Handles;
use super::v0_2::rayorch::stage::sequences;

/// Names a cache in [`Caches`]. The handle may outlive the cache.
pub struct HeldCache {
    number: u64,
    rows: u32,
}

/// The caches that a guest has opened in this call, and not yet dropped.
#[derive(Default)]
pub(super) struct Caches {
    open: BTreeMap<u64, Cache>,
    last_number: u64,
}

impl Caches {
    pub fn clear(&mut self) {
        self.open.clear();
    }

    fn add(&mut self, cache: Cache) -> HeldCache {
        self.last_number += 1;
        let held = HeldCache { number: self.last_number, rows: cache.rows() };
        self.open.insert(held.number, cache);
        held
    }
}

fn expired() -> NnError {
    let message = "a cache lasts only until the batch that opened it returns";
    NnError::new(ErrorCode::InvalidArgument, message)
}

impl sequences::Host for NnView<'_> {}

impl sequences::HostCache for NnView<'_> {
    async fn open(&mut self, model: String, rows: u32, tokens: u32) -> Reply<Resource<HeldCache>> {
        let model = match self.ctx.granted(&model) {
            Ok(model) => model,
            Err(error) => return self.refuse(error),
        };
        let checkpoint = self.ctx.wait_for(model.checkpoint()).await?;
        // A guest that holds a cache may not wait: the room that it lacks could be its own, or that
        // of another guest that waits for it in turn.
        let opened = if self.ctx.caches.open.is_empty() {
            let _paused = self.ctx.deadline.pause();
            checkpoint.open(rows, tokens, &self.ctx.budget).await.map(Some)
        } else {
            checkpoint.try_open(rows, tokens, &self.ctx.budget)
        };
        match opened {
            Ok(Some(cache)) => Ok(Ok(self.table.push(self.ctx.caches.add(cache))?)),
            Ok(None) => self.refuse(NnError::new(
                ErrorCode::RuntimeError,
                "there is no room for another cache: drop the first, and then this one can wait",
            )),
            Err(error) => self.fail(error),
        }
    }

    fn rows(&mut self, cache: Resource<HeldCache>) -> wasmtime::Result<u32> {
        Ok(self.table.get(&cache)?.rows)
    }

    async fn compute(
        &mut self,
        cache: Resource<HeldCache>,
        graph: String,
        first: u32,
        count: u32,
        inputs: Handles,
    ) -> Reply<Handles> {
        /// Far above what any graph takes. One tensor can be lent any number of times.
        const MAX_INPUTS: usize = 64;
        if inputs.len() > MAX_INPUTS {
            let message = format!("no graph takes {} inputs", inputs.len());
            return self.refuse(NnError::new(ErrorCode::InvalidArgument, message));
        }
        let mut operands = Vec::new();
        for (name, handle) in inputs {
            operands.push((name, self.table.get(&handle)?.tensor.clone()));
        }
        let ctx = &mut *self.ctx;
        let Some(cache) = ctx.caches.open.get_mut(&self.table.get(&cache)?.number) else {
            return self.refuse(expired());
        };
        match cache.compute(&graph, [first, count], operands, &ctx.deadline, &ctx.interrupt).await {
            Ok(outputs) => self.hand_over(outputs),
            Err(error) => self.fail(error),
        }
    }

    async fn copy_row(
        &mut self,
        cache: Resource<HeldCache>,
        source: u32,
        target: u32,
    ) -> Reply<()> {
        let ctx = &mut *self.ctx;
        let Some(cache) = ctx.caches.open.get_mut(&self.table.get(&cache)?.number) else {
            return self.refuse(expired());
        };
        match cache.copy_row([source, target], &ctx.deadline, &ctx.interrupt).await {
            Ok(()) => Ok(Ok(())),
            Err(error) => self.fail(error),
        }
    }

    fn drop(&mut self, cache: Resource<HeldCache>) -> wasmtime::Result<()> {
        self.ctx.caches.open.remove(&self.table.delete(cache)?.number);
        Ok(())
    }
}
