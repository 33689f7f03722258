//! An ONNX Runtime session: one model, loaded on one device.

mod bound;
mod capped_arena;
mod made_up;
mod run;

use std::collections::BTreeMap;
use std::path::Path;

use ort::session::builder::SessionBuilder;
use ort::value::Outlet;
use serde_json::{Value, json};

use crate::{ByteSize, InferError, Runtime};
pub(crate) use bound::StateView;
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
        let inner = Self::commit(runtime, weights, options, gpu);
        Ok(Self { inner: inner.map_err(|error| on_device(gpu, error))?, gpu })
    }

    /// Adds the session's GPU, if it has one, to the message.
    pub fn locate(&self, error: InferError) -> InferError {
        on_device(self.gpu, error)
    }

    fn commit(
        runtime: &Runtime,
        weights: Weights<'_>,
        options: SessionOptions,
        gpu: Option<usize>,
    ) -> Result<ort::session::Session, InferError> {
        let mut builder = SessionBuilder::new(&runtime.environment)?
            .with_intra_threads(options.threads)?
            .with_intra_op_spinning(false)?
            // The runtime would keep a memory plan for each input shape, and ours rarely repeat.
            .with_memory_pattern(false)?;
        let mut _arena = None;
        if let Some(ordinal) = gpu {
            builder = builder.with_execution_providers([runtime.cuda(ordinal, options.memory)])?;
        } else if let Some(memory) = options.memory {
            _arena = Some(CappedArena::register(&runtime.environment, memory)?);
            builder = builder.with_env_allocators()?;
        }
        Ok(match weights {
            Weights::File(path) => builder.commit_from_file(path)?,
            Weights::Bytes { bytes, folder } => {
                builder = builder.with_config_entry("session.load_model_format", "ONNX")?;
                if let Some(folder) = folder {
                    let key = "session.model_external_initializers_file_folder_path";
                    builder = builder.with_config_entry(key, folder.to_string_lossy())?;
                }
                builder.commit_from_memory(bytes)?
            }
        })
    }

    pub fn metadata(&self) -> BTreeMap<String, String> {
        let mut entries = BTreeMap::new();
        if let Ok(metadata) = self.inner.metadata() {
            let keys = metadata.custom_keys().unwrap_or_default().into_iter();
            entries.extend(keys.filter_map(|key| metadata.custom(&key).map(|value| (key, value))));
        }
        entries.insert("rayorch.device".into(), device_name(self.gpu).into());
        entries.insert("rayorch.inputs".into(), describe(self.inner.inputs()));
        entries.insert("rayorch.outputs".into(), describe(self.inner.outputs()));
        entries
    }
}

/// The value of `rayorch.device`.
pub(crate) fn device_name(gpu: Option<usize>) -> &'static str {
    if gpu.is_some() { "cuda" } else { "cpu" }
}

fn on_device(gpu: Option<usize>, error: InferError) -> InferError {
    match gpu {
        Some(ordinal) => InferError::new(error.kind, format!("cuda:{ordinal}: {error}")),
        None => error,
    }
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
