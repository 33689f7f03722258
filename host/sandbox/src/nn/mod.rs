//! The host side of wasi-nn and of `rayorch:stage/models`.
//!
//! Tensors and graphs stay in the host, and the guest holds handles to them. A guest's mistake
//! comes back to it as a wasi-nn error. Going over a limit traps where the interface has no error
//! to return. A model or runtime that is unavailable traps too, and sets [`NnCtx::fatal`], so that
//! the run stops and the guest cannot blame an input.

mod allowance;
mod errors;
mod graph;
mod inference;
mod loading;
mod models;
mod tensor;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use rayorch_inference::{Interrupt, Model, Unavailable};
use rayorch_values::Budget;
use wasmtime::component::{HasData, Linker, ResourceTable};

pub(crate) use loading::LoadingClock;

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

/// One instance's grants and its use of them.
pub(crate) struct NnCtx {
    models: BTreeMap<String, Arc<Model>>,
    model_bytes: bool,
    allowance: Budget,
    deadline: Option<Instant>,
    pub loading: LoadingClock,
    pub interrupt: Interrupt,
    /// Why the whole run must stop, if it must.
    pub fatal: Option<String>,
}

impl NnCtx {
    /// `models` may be loaded by name; `model_bytes` lets the guest load models of its own.
    /// `limit_bytes` bounds the host memory behind the guest's handles.
    pub fn new(models: BTreeMap<String, Arc<Model>>, model_bytes: bool, limit_bytes: u64) -> Self {
        Self {
            models,
            model_bytes,
            allowance: Budget::new(limit_bytes),
            deadline: None,
            loading: LoadingClock::default(),
            interrupt: Interrupt::default(),
            fatal: None,
        }
    }

    /// Starts a call into the guest.
    pub fn begin(&mut self, deadline: Option<Instant>) {
        self.deadline = deadline;
        self.loading.reset();
    }

    /// Waits for a granted model or asset. The wait does not count towards the guest's time-out.
    async fn wait_for<T>(
        &mut self,
        loading: impl Future<Output = Result<T, Unavailable>>,
    ) -> wasmtime::Result<T> {
        let _running = self.loading.start();
        loading.await.map_err(|error| self.stop_run(error))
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
    bindings::rayorch::stage::models::add_to_linker::<T, HasNn>(linker, view)
}
