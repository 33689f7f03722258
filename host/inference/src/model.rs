//! A declared model, which loads when it is first needed.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use crate::files::Locator;
use crate::graph::on_own_thread;
use crate::session::{SessionOptions, Weights};
use crate::{Argmax, Device, Graph, ModelFiles, ModelSpec, Placement, Runtime, Unavailable};
use crate::{Installation, digest, onnx, place};

/// What every model of a run has in common.
#[derive(Debug, Clone)]
pub struct ModelOptions {
    pub cache_dir: PathBuf,
    /// The `--models` folder, which takes the place of the hub.
    pub folder: Option<PathBuf>,
    /// What a model's `path` is relative to.
    pub base_dir: PathBuf,
    /// A cap on a model's `threads`.
    pub cores: usize,
}

/// Declares the models of one run.
#[derive(Debug, Clone)]
pub struct Models {
    options: Arc<ModelOptions>,
}

impl Models {
    pub fn new(options: ModelOptions) -> Self {
        Self { options: Arc::new(options) }
    }

    /// Stages that are given the same `Arc` share the loaded model.
    pub fn declare(&self, name: &str, spec: ModelSpec) -> Arc<Model> {
        Arc::new(Model {
            name: name.to_owned(),
            spec,
            options: Arc::clone(&self.options),
            files: OnceLock::new(),
            graph: OnceLock::new(),
        })
    }
}

#[derive(Debug)]
pub struct Model {
    name: String,
    spec: ModelSpec,
    options: Arc<ModelOptions>,
    files: OnceLock<Result<ModelFiles, Unavailable>>,
    graph: OnceLock<Result<Arc<Graph>, Unavailable>>,
}

impl Model {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn spec(&self) -> &ModelSpec {
        &self.spec
    }

    /// Changes whenever the weights, the assets or `argmax` would. Downloads nothing.
    pub fn identity(&self) -> String {
        let argmax = serde_json::json!(self.spec.argmax);
        digest::of_bytes(format!("model-v1 {} {argmax}", self.locator().fingerprint()))
    }

    /// How many GPUs the model is spread over; 0 on the CPU.
    pub fn device_count(&self) -> usize {
        if self.spec.device == Device::Cpu || crate::driver().is_err() {
            return 0;
        }
        let installation = Installation::find(&self.options.cache_dir);
        match installation.and_then(|found| place(self.spec.device, self.spec.memory, &found)) {
            Ok(Placement::Gpus(ordinals)) => ordinals.len(),
            _ => 0,
        }
    }

    /// The weights and assets on the local disk, downloaded if need be. Blocks.
    pub fn files(&self) -> Result<ModelFiles, Unavailable> {
        self.files.get_or_init(|| self.locator().resolve()).clone()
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
        if !self.spec.assets.iter().any(|asset| asset == name) {
            return Ok(None);
        }
        let (model, name) = (Arc::clone(self), name.to_owned());
        let read = |path: &PathBuf| {
            std::fs::read(path).map_err(|error| Unavailable::io("read", path, error))
        };
        on_own_thread(move || model.files()?.assets.get(&name).map(read).transpose()).await?
    }

    fn locator(&self) -> Locator<'_> {
        Locator { name: &self.name, spec: &self.spec, options: &self.options }
    }

    fn load(&self) -> Result<Graph, Unavailable> {
        // The runtime and the device come first, so that nobody waits for a download in vain.
        let (spec, subject) = (&self.spec, format!("model `{}`", self.name));
        let runtime = Runtime::load(&self.options.cache_dir)?;
        let placement = place(spec.device, spec.memory, runtime.installation())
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
            edited = onnx::with_argmax(&original, &spec.argmax).map_err(unusable)?;
            Weights::Bytes { bytes: &edited, folder: path.parent() }
        };
        let options = SessionOptions {
            memory: spec.memory,
            threads: spec.threads.unwrap_or(1).min(self.options.cores).max(1),
        };
        let on_cpu =
            || Graph::on_cpu(runtime, weights, options).map_err(|error| unusable(error.message));
        match placement {
            Placement::Gpus(ordinals) => match Graph::on_gpus(runtime, weights, options, &ordinals)
            {
                Ok(graph) => Ok(graph),
                Err(error) if spec.device == Device::Auto => {
                    tracing::warn!("{subject} runs on the CPU, because CUDA failed: {error}");
                    on_cpu()
                }
                Err(error) => {
                    Err(Unavailable::new(format!("{subject} cannot run on CUDA: {error}"))
                        .help("`rayorch-host doctor` shows what is missing"))
                }
            },
            Placement::Cpu { gpus_unused_because } => {
                if let Some(reason) = gpus_unused_because {
                    tracing::warn!("{subject} runs on the CPU, because {reason}");
                }
                on_cpu()
            }
        }
    }
}
