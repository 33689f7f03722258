//! A declared model, which loads when it is first needed.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use crate::files::ModelSource;
use crate::graph::on_own_thread;
use crate::session::{SessionOptions, Weights};
use crate::{Argmax, Device, Graph, ModelFiles, ModelSpec, Placement, Runtime, Unavailable};
use crate::{Installation, ModelOptions, digest, onnx, place};

/// Declares the models of one run.
#[derive(Debug, Clone)]
pub struct Models(Arc<ModelOptions>);

impl Models {
    pub fn new(options: ModelOptions) -> Self {
        Self(Arc::new(options))
    }

    /// Stages that are given the same `Arc` share the loaded model.
    pub fn declare(&self, name: &str, spec: ModelSpec) -> Arc<Model> {
        let source = ModelSource { name: name.to_owned(), spec, options: Arc::clone(&self.0) };
        Arc::new(Model { source, files: OnceLock::new(), graph: OnceLock::new() })
    }
}

#[derive(Debug)]
pub struct Model {
    source: ModelSource,
    files: OnceLock<Result<ModelFiles, Unavailable>>,
    graph: OnceLock<Result<Arc<Graph>, Unavailable>>,
}

impl Model {
    pub fn name(&self) -> &str {
        &self.source.name
    }

    pub fn spec(&self) -> &ModelSpec {
        &self.source.spec
    }

    /// A digest that changes with the weights, the assets or `argmax`. Downloads nothing.
    pub fn identity(&self) -> String {
        let argmax = serde_json::json!(self.spec().argmax);
        digest::of_bytes(format!("model-v1 {} {argmax}", self.source.fingerprint()))
    }

    /// How many GPUs the model is spread over; 0 on the CPU.
    pub fn device_count(&self) -> usize {
        let ModelSource { spec, options, .. } = &self.source;
        if spec.device == Device::Cpu || crate::driver().is_err() {
            return 0;
        }
        let installation = Installation::find(&options.cache_dir);
        match installation.and_then(|found| place(spec.device, spec.memory, &found)) {
            Ok(Placement::Gpus(ordinals)) => ordinals.len(),
            _ => 0,
        }
    }

    /// The weights and assets on the local disk, downloaded if need be. Blocks.
    pub fn files(&self) -> Result<ModelFiles, Unavailable> {
        self.files.get_or_init(|| self.source.resolve()).clone()
    }

    /// The model, ready to compute. The first use fetches and loads it on another thread.
    pub async fn graph(self: &Arc<Self>) -> Result<Arc<Graph>, Unavailable> {
        if let Some(loaded) = self.graph.get() {
            return loaded.clone();
        }
        let model = Arc::clone(self);
        on_own_thread(move || model.graph.get_or_init(|| model.load().map(Arc::new)).clone())
            .await?
    }

    /// The bytes of a declared asset, if the model's source has it.
    pub async fn asset(self: &Arc<Self>, name: &str) -> Result<Option<Vec<u8>>, Unavailable> {
        if !self.spec().assets.iter().any(|asset| asset == name) {
            return Ok(None);
        }
        let (model, name) = (Arc::clone(self), name.to_owned());
        let read = |path: &PathBuf| std::fs::read(path).map_err(Unavailable::io("read", path));
        on_own_thread(move || model.files()?.assets.get(&name).map(read).transpose()).await?
    }

    fn load(&self) -> Result<Graph, Unavailable> {
        // Check the runtime and the device first, so that their errors come before a long download.
        let (spec, subject) = (self.spec(), self.source.subject());
        let runtime = Runtime::load(&self.source.options.cache_dir)?;
        let placement = place(spec.device, spec.memory, &runtime.installation)
            .map_err(|error| error.context(&subject))?;
        let path = self.files()?.weights;
        let unusable = |problem: String| {
            Unavailable::new(format!("{subject}: cannot load {}: {problem}", path.display()))
        };
        let edited;
        let weights = if spec.argmax == Argmax::All(false) {
            Weights::File(&path)
        } else {
            let original = std::fs::read(&path).map_err(|error| unusable(error.to_string()))?;
            edited =
                onnx::with_argmax(&original, &spec.argmax).map_err(|it| unusable(it.message))?;
            Weights::Bytes { bytes: &edited, folder: path.parent() }
        };
        let threads = spec.threads.unwrap_or(1).min(self.source.options.cores).max(1);
        let options = SessionOptions { memory: spec.memory, threads };
        match placement {
            Placement::Gpus(gpus) => match Graph::on_gpus(runtime, weights, options, &gpus) {
                Ok(graph) => return Ok(graph),
                Err(error) if spec.device == Device::Auto => {
                    tracing::warn!("{subject} runs on the CPU, because CUDA failed: {error}");
                }
                Err(error) => {
                    return Err(Unavailable::new(format!("{subject} cannot run on CUDA: {error}"))
                        .help("`rayorch-host doctor` shows what is missing"));
                }
            },
            Placement::Cpu { gpus_unused_because: Some(reason) } => {
                tracing::warn!("{subject} runs on the CPU, because {reason}");
            }
            Placement::Cpu { gpus_unused_because: None } => {}
        }
        Graph::on_cpu(runtime, weights, options).map_err(|error| unusable(error.message))
    }
}
