//! Finds a model's files: in the `--models` folder, at its `path`, or on the hub.
//!
//! A model is an ONNX file with its assets, or a *checkpoint*: `config.json` and safetensors.

mod checkpoint;
mod external;
mod store;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use crate::digest::{self, is_hex};
use crate::hub::{Hub, HubFile, Snapshot};
use crate::spec::DEFAULT_FILE;
use crate::{ModelSpec, Unavailable};
pub(crate) use checkpoint::{CONFIG, CheckpointFiles};
pub(crate) use external::{External, onnx_bytes};
use store::Store;

/// Settings that all the models of a run share.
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

/// A model on the local disk.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ModelFiles {
    /// The ONNX file, or a checkpoint's `config.json`.
    pub weights: PathBuf,
    /// Keyed by the names in `assets`, of which a `--models` folder may lack some. All the files of
    /// a checkpoint are here too.
    pub assets: BTreeMap<String, PathBuf>,
}

pub(crate) enum Contents {
    Onnx(ModelFiles),
    Checkpoint(CheckpointFiles),
}

impl Contents {
    /// The files that a stage may read.
    pub fn assets(&self) -> &BTreeMap<String, PathBuf> {
        match self {
            Self::Onnx(files) => &files.assets,
            Self::Checkpoint(files) => &files.documents,
        }
    }
}

/// Where a model is on this machine, outside the hub's cache.
enum Local {
    Onnx(ModelFiles),
    Checkpoint(PathBuf),
}

#[derive(Debug)]
pub(crate) struct ModelSource {
    pub name: String,
    pub spec: ModelSpec,
    pub options: Arc<ModelOptions>,
    /// What a `hub` whose `revision` is no commit has been resolved or pinned to.
    pub commit: OnceLock<String>,
}

impl ModelSource {
    /// Fetches and checks the files, but for the weights of a checkpoint.
    pub fn resolve(&self) -> Result<Contents, Unavailable> {
        let Self { name, spec, options, .. } = self;
        let named = |error: Unavailable| error.context(self.subject());
        spec.validate().map_err(|error| named(Unavailable::new(error.to_string())))?;
        let checkpoint = |store| CheckpointFiles::list(store, spec).map(Contents::Checkpoint);
        match self.in_folder() {
            Some(Local::Onnx(files)) => return Ok(Contents::Onnx(files)),
            Some(Local::Checkpoint(folder)) => {
                return checkpoint(Store::Substitute(folder)).map_err(named);
            }
            None => {}
        }
        match self.at_path() {
            Some(Local::Onnx(files)) => {
                return self.check(files).map(Contents::Onnx).map_err(named);
            }
            Some(Local::Checkpoint(folder)) => {
                let cache_dir = options.cache_dir.clone();
                return checkpoint(Store::Folder { folder, cache_dir }).map_err(named);
            }
            None => {}
        }
        let mut expected = format!("{name}.onnx or {name}/{}", spec.file());
        if !spec.names_onnx() {
            expected += &format!(", or as a folder {name}/ with {CONFIG} and safetensors");
        }
        match (&options.folder, &spec.hub) {
            (Some(folder), hub) => {
                let or_hub =
                    hub.as_ref().map(|repo| format!(", or leave out --models to download {repo}"));
                Err(Unavailable::new(format!("model `{name}` is not in {}", folder.display()))
                    .help(format!("put it there as {expected}{}", or_hub.unwrap_or_default())))
            }
            (None, Some(repo)) => self.download(repo).map_err(named),
            (None, None) => Err(Unavailable::new(format!("model `{name}` has no `hub` or `path`"))
                .help(format!("pass --models DIR, where DIR holds {expected}"))),
        }
    }

    /// Text that identifies the files: digests of local ones, or the hub pin. Uses no network.
    pub fn fingerprint(&self) -> String {
        let (spec, cache_dir) = (&self.spec, &self.options.cache_dir);
        let of = |path: &Path| digest::remembered(path, cache_dir).unwrap_or("absent".into());
        let list = |files: &BTreeMap<String, PathBuf>| -> String {
            files.iter().map(|(name, path)| format!(" {name}={}", of(path))).collect()
        };
        match (self.in_folder().or_else(|| self.at_path()), &self.options.folder, &spec.hub) {
            (Some(Local::Onnx(files)), ..) => of(&files.weights) + &list(&files.assets),
            (Some(Local::Checkpoint(folder)), ..) => {
                let files = CheckpointFiles::list(Store::Substitute(folder), spec);
                files
                    .and_then(|files| files.fetch(spec))
                    .map_or("absent".into(), |it| list(&it.assets))
            }
            (None, None, Some(repo)) => {
                let sha256 = spec.sha256.as_deref().unwrap_or_default().to_ascii_lowercase();
                let assets = spec.assets.join(" ");
                let sums = spec.checksums.iter().map(|(name, sum)| format!(" {name}={sum}"));
                let sums = sums.collect::<String>().to_ascii_lowercase();
                format!("{repo}@{}/{} {sha256} {assets}{sums}", spec.revision(), spec.file())
            }
            _ => "absent".into(),
        }
    }

    pub fn subject(&self) -> String {
        format!("model `{}`", self.name)
    }

    fn in_folder(&self) -> Option<Local> {
        let folder = self.options.folder.as_ref()?;
        let inside = |file: &str| store::substitute(&folder.join(&self.name), file);
        let single = Some(folder.join(format!("{}.onnx", self.name))).filter(|it| it.is_file());
        let named = || inside(self.spec.file()).or_else(|| inside(DEFAULT_FILE));
        let Some(weights) = single.or_else(named) else {
            let is_checkpoint = !self.spec.names_onnx() && inside(CONFIG).is_some();
            return is_checkpoint.then(|| Local::Checkpoint(folder.join(&self.name)));
        };
        let assets = self.spec.assets.iter().filter_map(|name| Some((name.clone(), inside(name)?)));
        Some(Local::Onnx(ModelFiles { weights, assets: assets.collect() }))
    }

    fn at_path(&self) -> Option<Local> {
        let weights = self.options.base_dir.join(self.spec.path.as_ref()?);
        if weights.is_dir() {
            return Some(Local::Checkpoint(weights));
        }
        let assets =
            self.spec.assets.iter().map(|name| (name.clone(), weights.with_file_name(name)));
        Some(Local::Onnx(ModelFiles { assets: assets.collect(), weights }))
    }

    fn check(&self, files: ModelFiles) -> Result<ModelFiles, Unavailable> {
        let mut paths = std::iter::once(&files.weights).chain(files.assets.values());
        if let Some(missing) = paths.find(|path| !path.is_file()) {
            return Err(Unavailable::new(format!("there is no file {}", missing.display())).help(
                "`path` is relative to the pipeline file, and `assets` lie beside the model",
            ));
        }
        let (spec, cache_dir) = (&self.spec, &self.options.cache_dir);
        store::check_all_used(spec, |name| files.assets.contains_key(name))?;
        store::verify(&files.weights, spec.sha256.as_deref(), "sha256", cache_dir)?;
        for (name, path) in &files.assets {
            store::verify(path, spec.checksum(name), "checksums", cache_dir)?;
        }
        Ok(files)
    }

    fn download(&self, repo: &str) -> Result<Contents, Unavailable> {
        let (snapshot, spec) = (self.snapshot(repo)?, &self.spec);
        // A repository that has both is an ONNX model, as it was before checkpoints could run.
        if !spec.names_onnx()
            && !snapshot.is_cached(spec.file())
            && snapshot.find(CONFIG, spec.checksum(CONFIG))?.is_some()
            && snapshot.find(spec.file(), None)?.is_none()
        {
            return CheckpointFiles::list(Store::Hub(snapshot), spec).map(Contents::Checkpoint);
        }
        store::check_all_used(spec, |name| spec.assets.iter().any(|asset| asset == name))?;
        let weights = snapshot.fetch(spec.file(), spec.sha256.as_deref())?;
        let fetch = |name: &String| Ok((name.clone(), snapshot.fetch(name, spec.checksum(name))?));
        let assets = spec.assets.iter().map(fetch).collect::<Result<_, Unavailable>>()?;
        Ok(Contents::Onnx(ModelFiles { weights, assets }))
    }

    fn snapshot(&self, repo: &str) -> Result<Snapshot, Unavailable> {
        let (hub, spec, cache_dir) = (Hub::from_env(), &self.spec, &self.options.cache_dir);
        let (revision, name) = (spec.revision(), spec.file());
        if is_hex(revision, 40) {
            return Ok(hub.snapshot(repo, revision.to_owned(), cache_dir));
        }
        let commit = match (self.commit.get(), spec.sha256.as_deref()) {
            (Some(pinned), _) => pinned.clone(),
            (None, sha256 @ Some(_)) => {
                hub.commit_with(&HubFile { repo, revision, name, sha256 }, cache_dir)?
            }
            (None, None) if spec.names_onnx() => hub.head(repo, revision, &[name])?,
            (None, None) => hub.head(repo, revision, &[CONFIG, name])?,
        };
        let commit = self.commit.get_or_init(|| {
            tracing::info!("{} is {repo} at the commit {commit}", self.subject());
            commit
        });
        Ok(hub.snapshot(repo, commit.clone(), cache_dir))
    }
}
