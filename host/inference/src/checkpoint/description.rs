//! What is read from a checkpoint's files before its graphs are built: all but the weights.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use rayorch_graphs::Weights;
use serde_json::Value;

use crate::files::External;
use crate::{ModelFiles, Unavailable};

pub(crate) struct Description {
    pub(super) config: Vec<u8>,
    pub(super) weights: Weights,
    /// What the locations in `weights` are relative to.
    pub(super) folder: PathBuf,
    /// The rows of the table of embeddings, which is what a token id indexes.
    pub(super) vocabulary: u32,
}

impl Description {
    /// `shards` names the safetensors among `files`.
    pub fn read(files: &ModelFiles, shards: &[String]) -> Result<Self, Unavailable> {
        let config =
            std::fs::read(&files.weights).map_err(Unavailable::io("read", &files.weights))?;
        let shards = || files.assets.iter().filter(|(name, _)| shards.contains(name));
        let External { folder, locations } = External::new(shards())?;
        let (mut weights, mut vocabulary) = (Weights::default(), None);
        for ((name, path), location) in shards().zip(locations.values()) {
            let (header, file_bytes) = read_header(name, path)?;
            // The error knows the file only by its location, which in a cache is a digest.
            weights.add_file(location, &header, file_bytes).map_err(|error| {
                Unavailable::new(error.to_string().replace(location.as_str(), name))
            })?;
            vocabulary = vocabulary.into_iter().chain(embedding_rows(&header)).min();
        }
        Ok(Self { config, weights, folder, vocabulary: vocabulary.unwrap_or(0) })
    }

    /// The side in pixels of the smallest image, for a model that takes images of any size.
    pub(super) fn smallest_image(&self) -> u32 {
        let config: Value = serde_json::from_slice(&self.config).unwrap_or_default();
        let size =
            |key: &str, default| config["vision_config"][key].as_u64().unwrap_or(default) as u32;
        size("patch_size", 14).saturating_mul(size("spatial_merge_size", 2))
    }
}

/// Returns the header of a safetensors file, and the file's length.
fn read_header(name: &str, path: &Path) -> Result<(Vec<u8>, u64), Unavailable> {
    let unreadable = || Unavailable::io("read the header of", path);
    let (mut file, mut prefix) = (File::open(path).map_err(unreadable())?, [0; 8]);
    file.read_exact(&mut prefix).map_err(unreadable())?;
    let length =
        Weights::header_bytes(name, prefix).map_err(|it| Unavailable::new(it.to_string()))?;
    let mut header = vec![0; length];
    file.read_exact(&mut header).map_err(unreadable())?;
    Ok((header, file.metadata().map_err(unreadable())?.len()))
}

fn embedding_rows(header: &[u8]) -> Option<u32> {
    let tensors: BTreeMap<String, Value> = serde_json::from_slice(header).ok()?;
    let tables = tensors.iter().filter(|(name, _)| name.ends_with("embed_tokens.weight"));
    tables.filter_map(|(_, table)| table["shape"][0].as_u64()?.try_into().ok()).min()
}
