//! Finds a model's files: in the `--models` folder, at its `path`, or on the hub.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::hub::{Hub, HubFile};
use crate::{ModelSpec, Unavailable, digest};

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
    pub weights: PathBuf,
    /// Keyed by the names in `assets`. A `--models` folder may lack some.
    pub assets: BTreeMap<String, PathBuf>,
}

#[derive(Debug)]
pub(crate) struct ModelSource {
    pub name: String,
    pub spec: ModelSpec,
    pub options: Arc<ModelOptions>,
}

impl ModelSource {
    /// Fetches and checks the files.
    pub fn resolve(&self) -> Result<ModelFiles, Unavailable> {
        let name = &self.name;
        let named = |error: Unavailable| error.context(self.subject());
        self.spec.validate().map_err(|error| named(Unavailable::new(error.to_string())))?;
        if let Some(files) = self.in_folder() {
            return Ok(files);
        }
        if let Some(files) = self.at_path() {
            return self.check(files).map_err(named);
        }
        let expected = format!("{name}.onnx or {name}/{}", self.spec.file());
        match (&self.options.folder, &self.spec.hub) {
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
        if let Some(files) = self.in_folder().or_else(|| self.at_path()) {
            let of = |path: &Path| digest::remembered(path, cache_dir).unwrap_or("absent".into());
            let assets = files.assets.iter().map(|(name, path)| format!(" {name}={}", of(path)));
            return of(&files.weights) + &assets.collect::<String>();
        }
        match (&self.options.folder, &spec.hub) {
            (None, Some(repo)) => {
                let sha256 = spec.sha256.as_deref().unwrap_or_default().to_ascii_lowercase();
                let assets = spec.assets.join(" ");
                format!("{repo}@{}/{} {sha256} {assets}", spec.revision(), spec.file())
            }
            _ => "absent".into(),
        }
    }

    pub fn subject(&self) -> String {
        format!("model `{}`", self.name)
    }

    fn in_folder(&self) -> Option<ModelFiles> {
        let folder = self.options.folder.as_ref()?;
        let inside = |file: &str| {
            let base_name = file.rsplit('/').next().unwrap_or(file);
            let places = [file, base_name].map(|file| folder.join(&self.name).join(file));
            places.into_iter().find(|path| path.is_file())
        };
        let single = folder.join(format!("{}.onnx", self.name));
        let weights = if single.is_file() { single } else { inside(self.spec.file())? };
        let assets = self.spec.assets.iter().filter_map(|name| Some((name.clone(), inside(name)?)));
        Some(ModelFiles { weights, assets: assets.collect() })
    }

    fn at_path(&self) -> Option<ModelFiles> {
        let weights = self.options.base_dir.join(self.spec.path.as_ref()?);
        let assets =
            self.spec.assets.iter().map(|name| (name.clone(), weights.with_file_name(name)));
        Some(ModelFiles { assets: assets.collect(), weights })
    }

    fn check(&self, files: ModelFiles) -> Result<ModelFiles, Unavailable> {
        let mut paths = std::iter::once(&files.weights).chain(files.assets.values());
        if let Some(missing) = paths.find(|path| !path.is_file()) {
            return Err(Unavailable::new(format!("there is no file {}", missing.display())).help(
                "`path` is relative to the pipeline file, and `assets` lie beside the model",
            ));
        }
        if let Some(expected) = &self.spec.sha256 {
            let found = digest::remembered(&files.weights, &self.options.cache_dir)
                .map_err(Unavailable::io("read", &files.weights))?;
            if !found.eq_ignore_ascii_case(expected) {
                let problem =
                    format!("{} has SHA-256 {found}, not {expected}", files.weights.display());
                return Err(Unavailable::new(problem)
                    .help("restore the file, or change `sha256` if the new one is meant"));
            }
        }
        Ok(files)
    }

    fn download(&self, repo: &str) -> Result<ModelFiles, Unavailable> {
        let (hub, spec) = (Hub::from_env(), &self.spec);
        let fetch = |name, sha256| {
            let file = HubFile { repo, revision: spec.revision(), name, sha256 };
            hub.fetch(&file, &self.options.cache_dir)
        };
        let weights = fetch(spec.file(), spec.sha256.as_deref())?;
        let assets = spec.assets.iter().map(|name| Ok((name.clone(), fetch(name, None)?)));
        Ok(ModelFiles { weights, assets: assets.collect::<Result<_, _>>()? })
    }
}
