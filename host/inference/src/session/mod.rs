//! An ONNX Runtime session: one model, loaded on one device.

mod capped_arena;
mod run;

use std::collections::BTreeMap;
use std::path::Path;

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

pub(crate) struct Session(ort::session::Session);

impl Session {
    pub fn open(
        runtime: &Runtime,
        weights: Weights<'_>,
        options: SessionOptions,
        gpu: Option<usize>,
    ) -> Result<Self, InferError> {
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
        Ok(Self(match weights {
            Weights::File(path) => builder.commit_from_file(path)?,
            Weights::Bytes { bytes, folder } => {
                builder = builder.with_config_entry("session.load_model_format", "ONNX")?;
                if let Some(folder) = folder {
                    let key = "session.model_external_initializers_file_folder_path";
                    builder = builder.with_config_entry(key, folder.to_string_lossy())?;
                }
                builder.commit_from_memory(bytes)?
            }
        }))
    }

    pub fn metadata(&self, device: &str) -> BTreeMap<String, String> {
        let mut entries = BTreeMap::new();
        if let Ok(metadata) = self.0.metadata() {
            let keys = metadata.custom_keys().unwrap_or_default().into_iter();
            entries.extend(keys.filter_map(|key| metadata.custom(&key).map(|value| (key, value))));
        }
        entries.insert("rayorch.device".into(), device.into());
        entries.insert("rayorch.inputs".into(), describe(self.0.inputs()));
        entries.insert("rayorch.outputs".into(), describe(self.0.outputs()));
        entries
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
