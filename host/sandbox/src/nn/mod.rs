//! The host side of wasi-nn, and of `rayorch:stage`'s `models`, `sequences` and `tokenizers`.
//!
//! Tensors and graphs stay in the host, and the guest holds handles to them. A guest's mistake
//! comes back to it as a wasi-nn error. Going over a limit traps where the interface has no error
//! to return. A model or runtime that is unavailable traps too, and sets [`NnCtx::fatal`], so that
//! the run stops and the guest cannot blame an input.

mod allowance;
mod errors;
mod graph;
mod inference;
mod models;
mod sequences;
mod tensor;
mod tokenizers;

use std::collections::BTreeMap;
use std::sync::Arc;

use rayorch_inference::{Deadline, InferError, Interrupt, Model, Unavailable};
use rayorch_values::Budget;
use wasmtime::component::{HasData, Linker, ResourceTable};

use crate::Grants;
use errors::NnError;
use sequences::Caches;

mod bindings {
    wasmtime::component::bindgen!({
        path: "../../wit",
        inline: "
            package rayorch:host;
            world nn {
                include wasi:nn/ml@0.2.0-rc-2024-10-28;
                import rayorch:stage/models@0.1.0;
            }
        ",
        imports: {
            "wasi:nn/graph.load": async | trappable,
            "wasi:nn/graph.load-by-name": async | trappable,
            "wasi:nn/inference.[method]graph-execution-context.compute": async | trappable,
            "rayorch:stage/models": async | trappable,
            default: trappable,
        },
        with: {
            "wasi:nn/errors.error": super::errors::HeldError,
            "wasi:nn/graph.graph": super::graph::HeldGraph,
            "wasi:nn/inference.graph-execution-context": super::graph::HeldGraph,
            "wasi:nn/tensor.tensor": super::tensor::HeldTensor,
        },
    });
}

/// The imports that version 0.2.0 added. They share the tensors and errors above.
mod v0_2 {
    wasmtime::component::bindgen!({
        path: "../../wit/0.2.0",
        interfaces: "
            import rayorch:stage/sequences@0.2.0;
            import rayorch:stage/tokenizers@0.2.0;
        ",
        imports: {
            "rayorch:stage/sequences.[static]cache.open": async | trappable,
            "rayorch:stage/sequences.[method]cache.compute": async | trappable,
            "rayorch:stage/sequences.[method]cache.copy-row": async | trappable,
            "rayorch:stage/tokenizers": async | trappable,
            default: trappable,
        },
        with: {
            "wasi:nn/errors": crate::nn::bindings::wasi::nn::errors,
            "wasi:nn/tensor": crate::nn::bindings::wasi::nn::tensor,
            "rayorch:stage/sequences.cache": super::sequences::HeldCache,
        },
    });
}

/// One instance's grants and its use of them.
pub(crate) struct NnCtx {
    models: BTreeMap<String, Arc<Model>>,
    model_bytes: bool,
    allowance: Budget,
    /// The run's, which caches on the CPU count against.
    budget: Budget,
    caches: Caches,
    pub deadline: Deadline,
    pub interrupt: Interrupt,
    /// Why the whole run must stop, if it must.
    pub fatal: Option<String>,
}

impl NnCtx {
    /// `limit_bytes` bounds the host memory behind the guest's handles.
    pub fn new(grants: &Grants, limit_bytes: u64, budget: &Budget) -> Self {
        Self {
            models: grants.models.clone(),
            model_bytes: grants.model_bytes,
            allowance: Budget::new(limit_bytes),
            budget: budget.clone(),
            caches: Caches::default(),
            deadline: Deadline::default(),
            interrupt: Interrupt::default(),
            fatal: None,
        }
    }

    /// Frees the caches that the guest has kept. An idle instance would hold their room for good,
    /// while others wait for it with no time-out.
    pub fn end_call(&mut self) {
        self.caches.clear();
    }

    fn granted(&self, name: &str) -> Result<Arc<Model>, NnError> {
        self.models.get(name).cloned().ok_or_else(|| NnError::not_granted(name))
    }

    /// Waits for a granted model or asset. The wait does not count towards the guest's time-out.
    async fn wait_for<T>(
        &mut self,
        loading: impl Future<Output = Result<T, Unavailable>>,
    ) -> wasmtime::Result<T> {
        let _paused = self.deadline.pause();
        loading.await.map_err(|error| self.stop_run(error))
    }

    fn lose_device(&mut self, error: &InferError) -> wasmtime::Error {
        let help = "`rayorch-host doctor` shows what is missing; then run again to resume";
        self.stop_run(format!("a GPU cannot be used: {error}\nhelp: {help}"))
    }

    fn stop_run(&mut self, error: impl std::fmt::Display) -> wasmtime::Error {
        self.fatal = Some(error.to_string());
        wasmtime::Error::msg(error.to_string())
    }
}

pub(crate) struct NnView<'a> {
    pub ctx: &'a mut NnCtx,
    pub table: &'a mut ResourceTable,
}

struct HasNn;

impl HasData for HasNn {
    type Data<'a> = NnView<'a>;
}

pub(crate) fn add_to_linker<T: Send + 'static>(
    linker: &mut Linker<T>,
    view: fn(&mut T) -> NnView<'_>,
) -> wasmtime::Result<()> {
    tensor::add_to_linker(linker, view)?;
    bindings::wasi::nn::errors::add_to_linker::<T, HasNn>(linker, view)?;
    bindings::wasi::nn::inference::add_to_linker::<T, HasNn>(linker, view)?;
    bindings::wasi::nn::graph::add_to_linker::<T, HasNn>(linker, view)?;
    v0_2::rayorch::stage::sequences::add_to_linker::<T, HasNn>(linker, view)?;
    v0_2::rayorch::stage::tokenizers::add_to_linker::<T, HasNn>(linker, view)?;
    bindings::rayorch::stage::models::add_to_linker::<T, HasNn>(linker, view)
}
