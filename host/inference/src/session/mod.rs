//! One model on one device, as ONNX Runtime holds it.

mod capped_arena;
mod run;

use std::collections::BTreeMap;
use std::path::Path;

use ort::ep::{ArenaExtendStrategy, CUDA, ExecutionProviderDispatch, cuda::ConvAlgorithmSearch};
use ort::session::builder::SessionBuilder;
use ort::value::Outlet;
use serde_json::{Value, json};

use crate::{ByteSize, InferError, Runtime};
use capped_arena::CappedArena;

#[derive(Clone, Copy)]
pub(crate) enum Weights<'a> {
    File(&'a Path),
    /// `folder` is where the model's external data lies.
    Bytes {
        bytes: &'a [u8],
        folder: Option<&'a Path>,
    },
}

#[derive(Clone, Copy)]
pub(crate) struct SessionOptions {
    pub memory: Option<ByteSize>,
    pub threads: usize,
}

pub(crate) struct Session {
    inner: ort::session::Session,
    gpu: Option<usize>,
}

impl Session {
    pub fn open(
        runtime: &Runtime,
        weights: Weights<'_>,
        options: SessionOptions,
        gpu: Option<usize>,
    ) -> Result<Self, InferError> {
        let inner = open(runtime, weights, options, gpu).map_err(InferError::from_ort)?;
        Ok(Self { inner, gpu })
    }

    pub fn metadata(&self) -> BTreeMap<String, String> {
        let mut entries = BTreeMap::new();
        if let Ok(metadata) = self.inner.metadata() {
            let keys = metadata.custom_keys().unwrap_or_default().into_iter();
            entries.extend(keys.filter_map(|key| metadata.custom(&key).map(|value| (key, value))));
        }
        let device = if self.gpu.is_some() { "cuda" } else { "cpu" };
        entries.insert("rayorch.device".into(), device.into());
        entries.insert("rayorch.inputs".into(), describe(self.inner.inputs()));
        entries.insert("rayorch.outputs".into(), describe(self.inner.outputs()));
        entries
    }
}

fn open(
    runtime: &Runtime,
    weights: Weights<'_>,
    options: SessionOptions,
    gpu: Option<usize>,
) -> ort::Result<ort::session::Session> {
    let mut builder = SessionBuilder::new(runtime.environment())?
        .with_intra_threads(options.threads)?
        .with_intra_op_spinning(false)?
        // A pattern is planned and kept for each input shape, and shapes here rarely repeat.
        .with_memory_pattern(false)?;
    let mut _arena = None;
    if let Some(ordinal) = gpu {
        runtime.preload_nvidia_libraries();
        builder = builder.with_execution_providers([cuda(ordinal, options.memory)])?;
    } else if let Some(memory) = options.memory {
        _arena = Some(CappedArena::register(runtime.environment(), memory)?);
        builder = builder.with_env_allocators()?;
    }
    match weights {
        Weights::File(path) => builder.commit_from_file(path),
        Weights::Bytes { bytes, folder } => {
            builder = builder.with_config_entry("session.load_model_format", "ONNX")?;
            if let Some(folder) = folder {
                let key = "session.model_external_initializers_file_folder_path";
                builder = builder.with_config_entry(key, folder.to_string_lossy())?;
            }
            builder.commit_from_memory(bytes)
        }
    }
}

pub(crate) fn cuda(ordinal: usize, memory: Option<ByteSize>) -> ExecutionProviderDispatch {
    let mut provider = CUDA::default()
        .with_device_id(ordinal as i32)
        // The default search times every algorithm for each new input shape.
        .with_conv_algorithm_search(ConvAlgorithmSearch::Heuristic)
        // Doubling would take memory that the other models on this GPU need.
        .with_arena_extend_strategy(ArenaExtendStrategy::SameAsRequested);
    if let Some(ByteSize(bytes)) = memory {
        provider = provider.with_memory_limit(bytes as usize);
    }
    // Without this, a provider that fails gives way to the CPU in silence.
    provider.build().error_on_failure()
}

fn describe(outlets: &[Outlet]) -> String {
    let one = |outlet: &Outlet| {
        json!({
            "name": outlet.name(),
            "type": outlet.dtype().tensor_type().map(|element| element.to_string()),
            "shape": outlet.dtype().tensor_shape().map(|shape| shape.to_vec()),
        })
    };
    Value::from_iter(outlets.iter().map(one)).to_string()
}
