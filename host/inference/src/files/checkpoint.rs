//! The files of a checkpoint. The small ones come first, so that a model that cannot run is
//! refused before its weights are downloaded.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rayorch_graphs::{Precision, Weights};

use super::ModelFiles;
use super::store::{Store, check_all_used};
use crate::{ModelSpec, Unavailable};

pub(crate) const CONFIG: &str = "config.json";
const SINGLE_FILE: &str = "model.safetensors";
const SHARD_INDEX: &str = "model.safetensors.index.json";
/// What `transformers` saves beside the config and the weights. Any of them may be absent.
const DOCUMENTS: [&str; 10] = [
    SHARD_INDEX,
    "chat_template.jinja",
    "chat_template.json",
    "generation_config.json",
    "preprocessor_config.json",
    "processor_config.json",
    "special_tokens_map.json",
    "tokenizer.json",
    "tokenizer_config.json",
    "video_preprocessor_config.json",
];

pub(crate) struct CheckpointFiles {
    store: Store,
    config: PathBuf,
    /// Everything but the weights, on the local disk.
    pub documents: BTreeMap<String, PathBuf>,
    /// The names of the safetensors files.
    pub shards: Vec<String>,
}

impl CheckpointFiles {
    pub(super) fn list(store: Store, spec: &ModelSpec) -> Result<Self, Unavailable> {
        if spec.names_onnx() {
            let problem = "`sha256` and `argmax` are for an ONNX file, and `path` is a folder";
            return Err(Unavailable::new(problem).help("`checksums` pins a checkpoint's files"));
        }
        let read = |path: &PathBuf| std::fs::read(path).map_err(Unavailable::io("read", path));
        let config = store.require(CONFIG, spec)?;
        check_config(&read(&config)?)?;

        let mut documents = BTreeMap::from([(CONFIG.to_owned(), config.clone())]);
        for name in DOCUMENTS {
            documents.extend(store.find(name, spec)?.map(|path| (name.to_owned(), path)));
        }
        let is_substitute = matches!(store, Store::Substitute(_));
        for name in &spec.assets {
            let path = match is_substitute {
                true => store.find(name, spec)?,
                false => Some(store.require(name, spec)?),
            };
            documents.extend(path.map(|path| (name.clone(), path)));
        }
        let shards = match documents.get(SHARD_INDEX) {
            Some(index) => {
                Weights::shards(&read(index)?).map_err(|it| Unavailable::new(it.to_string()))?
            }
            None => vec![SINGLE_FILE.to_owned()],
        };
        let is_used =
            |name: &str| documents.contains_key(name) || shards.iter().any(|it| it == name);
        check_all_used(spec, |name| is_substitute || is_used(name))?;
        Ok(Self { store, config, documents, shards })
    }

    /// All the files, with the weights downloaded if need be.
    pub fn fetch(&self, spec: &ModelSpec) -> Result<ModelFiles, Unavailable> {
        let mut assets = self.documents.clone();
        for shard in &self.shards {
            assets.insert(shard.clone(), self.store.require(shard, spec)?);
        }
        Ok(ModelFiles { weights: self.config.clone(), assets })
    }
}

/// Building with no weights fails on the first that is needed, unless the config is at fault.
fn check_config(config: &[u8]) -> Result<(), Unavailable> {
    use rayorch_graphs::Error;
    match rayorch_graphs::build(config, &Weights::default(), Precision::F32) {
        Ok(_) | Err(Error::MissingWeight { .. }) => Ok(()),
        Err(error @ Error::Architecture { .. }) => Err(Unavailable::new(error.to_string())
            .help("name an ONNX export of it with `file` or `path`, or run it on a model server")),
        Err(error) => Err(Unavailable::new(error.to_string())),
    }
}
