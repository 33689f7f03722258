//! A declared model, whose parts are each fetched and loaded when they are first needed.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use crate::digest::is_hex;
use crate::files::{Contents, ModelSource, onnx_bytes};
use crate::runner::on_own_thread;
use crate::session::{SessionOptions, Weights};
use crate::{ChatTemplate, Checkpoint, Device, Graph, InferError, Installation, ModelFiles};
use crate::{ModelOptions, ModelSpec, Placement, Runtime, Tokenizer, Unavailable, digest, place};

/// Declares the models of one run.
#[derive(Debug, Clone)]
pub struct Models(Arc<ModelOptions>);

impl Models {
    pub fn new(options: ModelOptions) -> Self {
        Self(Arc::new(options))
    }

    /// Stages that are given the same `Arc` share the loaded model.
    pub fn declare(&self, name: &str, spec: ModelSpec) -> Arc<Model> {
        let (name, options) = (name.to_owned(), Arc::clone(&self.0));
        Arc::new(Model {
            source: ModelSource { name, spec, options, commit: OnceLock::new() },
            contents: OnceLock::new(),
            files: OnceLock::new(),
            graph: OnceLock::new(),
            checkpoint: OnceLock::new(),
            tokenizer: OnceLock::new(),
            chat_template: OnceLock::new(),
        })
    }
}

/// Made once. Whoever asks later gets the same value, or the same error.
type Shared<T> = OnceLock<Result<Arc<T>, Unavailable>>;

pub struct Model {
    source: ModelSource,
    contents: Shared<Contents>,
    files: OnceLock<Result<ModelFiles, Unavailable>>,
    graph: Shared<Graph>,
    checkpoint: Shared<Checkpoint>,
    tokenizer: Shared<Tokenizer>,
    chat_template: Shared<ChatTemplate>,
}

impl Model {
    pub fn name(&self) -> &str {
        &self.source.name
    }

    pub fn spec(&self) -> &ModelSpec {
        &self.source.spec
    }

    /// A digest that changes with the weights, the assets or `argmax`. Downloads nothing, so it
    /// leaves out the [commit](Self::commit) that a branch is at.
    pub fn identity(&self) -> String {
        let argmax = serde_json::json!(self.spec().argmax);
        digest::of_bytes(format!("model-v1 {} {argmax}", self.source.fingerprint()))
    }

    /// The commit that the model's files come from, if `revision` left that open and it is known
    /// by now.
    pub fn commit(&self) -> Option<&str> {
        self.source.commit.get().map(String::as_str)
    }

    /// Makes the model use a commit that [`Self::commit`] gave in an earlier run. Returns false if
    /// that is no commit, or if the model has another already.
    pub fn pin(&self, commit: &str) -> bool {
        is_hex(commit, 40) && self.source.commit.get_or_init(|| commit.to_owned()) == commit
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
        let fetch = || match &*self.contents()? {
            Contents::Onnx(files) => Ok(files.clone()),
            Contents::Checkpoint(files) => files.fetch(self.spec()).map_err(self.named()),
        };
        self.files.get_or_init(fetch).clone()
    }

    /// An ONNX model, ready to compute. The first use fetches and loads it on another thread.
    pub async fn graph(self: &Arc<Self>) -> Result<Arc<Graph>, Unavailable> {
        self.once(|model| &model.graph, Self::load_graph).await
    }

    /// A checkpoint, ready to open caches. It loads as a [graph](Self::graph) does.
    pub async fn checkpoint(self: &Arc<Self>) -> Result<Arc<Checkpoint>, Unavailable> {
        self.once(|model| &model.checkpoint, Self::load_checkpoint).await
    }

    /// Needs neither the runtime nor the weights of a checkpoint.
    pub async fn tokenizer(self: &Arc<Self>) -> Result<Arc<Tokenizer>, Unavailable> {
        let load =
            |model: &Self| Tokenizer::load(model.contents()?.assets()).map_err(model.named());
        self.once(|model| &model.tokenizer, load).await
    }

    /// Needs neither the runtime nor the weights of a checkpoint.
    pub async fn chat_template(self: &Arc<Self>) -> Result<Arc<ChatTemplate>, Unavailable> {
        let load =
            |model: &Self| ChatTemplate::load(model.contents()?.assets()).map_err(model.named());
        self.once(|model| &model.chat_template, load).await
    }

    /// An entry of [`Graph::metadata`] or [`Checkpoint::metadata`]. This loads the model.
    pub async fn metadata(self: &Arc<Self>, key: &str) -> Result<Option<String>, Unavailable> {
        if self.contents.get().is_none() {
            let model = Arc::clone(self);
            on_own_thread(move || model.placement().and_then(|_| model.contents())).await??;
        }
        Ok(match *self.contents()? {
            Contents::Onnx(_) => self.graph().await?.metadata(key).map(str::to_owned),
            Contents::Checkpoint(_) => self.checkpoint().await?.metadata(key),
        })
    }

    /// The bytes of a declared asset or of a checkpoint's small file, if the model's source has it.
    pub async fn asset(self: &Arc<Self>, name: &str) -> Result<Option<Vec<u8>>, Unavailable> {
        let spec = self.spec();
        if spec.names_onnx() && !spec.assets.iter().any(|asset| asset == name) {
            return Ok(None);
        }
        let (model, name) = (Arc::clone(self), name.to_owned());
        let read = |path: &PathBuf| std::fs::read(path).map_err(Unavailable::io("read", path));
        on_own_thread(move || model.contents()?.assets().get(&name).map(read).transpose()).await?
    }

    async fn once<T: Send + Sync + 'static>(
        self: &Arc<Self>,
        slot: fn(&Self) -> &Shared<T>,
        load: fn(&Self) -> Result<T, Unavailable>,
    ) -> Result<Arc<T>, Unavailable> {
        if let Some(loaded) = slot(self).get() {
            return loaded.clone();
        }
        let model = Arc::clone(self);
        on_own_thread(move || slot(&model).get_or_init(|| load(&model).map(Arc::new)).clone())
            .await?
    }

    fn contents(&self) -> Result<Arc<Contents>, Unavailable> {
        self.contents.get_or_init(|| self.source.resolve().map(Arc::new)).clone()
    }

    fn named(&self) -> impl Fn(Unavailable) -> Unavailable {
        |error| error.context(self.source.subject())
    }

    /// Called before the files are fetched, so that its errors come before a long download.
    fn placement(&self) -> Result<(&'static Runtime, Placement), Unavailable> {
        let (spec, runtime) = (self.spec(), Runtime::load(&self.source.options.cache_dir)?);
        let placement = place(spec.device, spec.memory, &runtime.installation);
        Ok((runtime, placement.map_err(self.named())?))
    }

    fn session_options(&self) -> SessionOptions {
        let threads = self.spec().threads.unwrap_or(1).min(self.source.options.cores).max(1);
        SessionOptions { memory: self.spec().memory, threads }
    }

    fn load_graph(&self) -> Result<Graph, Unavailable> {
        let (runtime, placement) = self.placement()?;
        let Contents::Onnx(files) = &*self.contents()? else {
            return Err(self.named()(Unavailable::new(
                "it is a checkpoint, and the stage needs an ONNX model",
            ))
            .help("name an ONNX file with `file` or `path`"));
        };
        let unusable = |error: Unavailable| {
            self.named()(error.context(format!("cannot load {}", files.weights.display())))
        };
        let edited = onnx_bytes(&self.source, files).map_err(unusable)?;
        let weights = match &edited {
            Some((bytes, folder)) => Weights::Bytes { bytes, folder: Some(folder) },
            None => Weights::File(&files.weights),
        };
        let open = |devices: &[Option<usize>]| {
            let graph = Graph::open(runtime, weights, self.session_options(), devices)?;
            graph.try_gpus().map(|()| graph)
        };
        self.open_at(placement, open, unusable)
    }

    fn load_checkpoint(&self) -> Result<Checkpoint, Unavailable> {
        let (runtime, placement) = self.placement()?;
        let Contents::Checkpoint(listed) = &*self.contents()? else {
            return Err(self.named()(Unavailable::new(
                "it is an ONNX model, and the stage needs a checkpoint",
            ))
            .help("name a repository or a folder that has config.json and safetensors"));
        };
        let description = crate::checkpoint::Description::read(&self.files()?, &listed.shards)
            .map_err(self.named())?;
        let open = |devices: &[Option<usize>]| {
            Checkpoint::load(runtime, &description, self.session_options(), devices)
        };
        self.open_at(placement, open, self.named())
    }

    /// Calls `open` with the GPUs, or with `None` for the CPU, to which `auto` falls back.
    fn open_at<T>(
        &self,
        placement: Placement,
        open: impl Fn(&[Option<usize>]) -> Result<T, InferError>,
        unusable: impl Fn(Unavailable) -> Unavailable,
    ) -> Result<T, Unavailable> {
        let subject = self.source.subject();
        match placement {
            Placement::Gpus(gpus) => match open(&gpus.into_iter().map(Some).collect::<Vec<_>>()) {
                Ok(opened) => return Ok(opened),
                Err(error) if self.spec().device == Device::Auto => {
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
        open(&[None]).map_err(|error| unusable(Unavailable::new(error.message)))
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Model").field(&self.source).finish()
    }
}
