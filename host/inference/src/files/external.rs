//! Points ONNX Runtime at weights that lie outside a graph, without copying them.
//!
//! The runtime reads such *external data* only from under one folder, after following links. But
//! the hub's cache and a worker's downloads are folders of links to files that lie elsewhere. So
//! the graph names each file by its real path, from the deepest folder that holds them all.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{ModelFiles, ModelSource};
use crate::digest::is_hex;
use crate::{Argmax, InferError, Unavailable, onnx};

pub(crate) struct External {
    /// What the runtime is told is the model's folder.
    pub folder: PathBuf,
    /// For each file's name, its path from `folder`.
    pub locations: BTreeMap<String, String>,
}

impl External {
    pub fn new<'a>(
        files: impl IntoIterator<Item = (&'a String, &'a PathBuf)>,
    ) -> Result<Self, Unavailable> {
        let mut real = Vec::new();
        for (name, path) in files {
            real.push((name, path.canonicalize().map_err(Unavailable::io("find", path))?));
        }
        let holds_all = |folder: &&Path| real.iter().all(|(_, path)| path.starts_with(folder));
        let folder = real.first().and_then(|(_, first)| first.ancestors().skip(1).find(holds_all));
        let folder = folder.unwrap_or(Path::new("/"));
        let mut locations = BTreeMap::new();
        for (name, path) in &real {
            let inside = path.to_str().and(path.strip_prefix(folder).ok()).and_then(Path::to_str);
            let inside = inside.ok_or_else(|| {
                Unavailable::new(format!("the path {} is not valid UTF-8", path.display()))
            })?;
            locations.insert((*name).clone(), inside.to_owned());
        }
        Ok(Self { folder: folder.to_owned(), locations })
    }
}

/// An ONNX model as the runtime should see it, and the folder of its external data. `None` means
/// that the file can be loaded as it is.
pub(crate) fn onnx_bytes(
    source: &ModelSource,
    files: &ModelFiles,
) -> Result<Option<(Vec<u8>, PathBuf)>, Unavailable> {
    let (spec, path) = (&source.spec, &files.weights);
    let has_argmax = spec.argmax != Argmax::All(false);
    if !has_argmax && files.assets.is_empty() && spec.sha256.is_none() {
        return Ok(None);
    }
    let unusable = |error: InferError| Unavailable::new(error.message);
    let mut bytes = std::fs::read(path).map_err(|error| Unavailable::new(error.to_string()))?;
    // The runtime has other formats than protobuf, and is the one to judge a file that is none.
    let named = onnx::external_files(&bytes).unwrap_or_default();
    let assets: Vec<_> = named.iter().map(|location| asset_at(source, files, location)).collect();
    let is_pinned = |asset: &Option<(&String, _)>| {
        is_hex(spec.revision(), 40) || asset.is_some_and(|(name, _)| spec.checksum(name).is_some())
    };
    if let Some((location, _)) = named.iter().zip(&assets).find(|(_, asset)| !is_pinned(asset))
        && spec.sha256.is_some()
        && source.options.folder.is_none()
    {
        tracing::warn!(
            "{}: `sha256` pins the graph, but not its weights in {location}; \
             list that file in `assets` and in `checksums`",
            source.subject()
        );
    }
    if !has_argmax && assets.iter().all(Option::is_none) {
        return Ok(None);
    }

    let mut paths = BTreeMap::new();
    for (location, asset) in named.iter().zip(assets) {
        let found = asset.map_or_else(|| beside(path, location), |(_, path)| Ok(path.clone()))?;
        paths.insert(location.clone(), found);
    }
    let mut folder = path.with_file_name("");
    if !paths.is_empty() {
        let external = External::new(&paths)?;
        bytes = onnx::relocate(&bytes, &external.locations).map_err(unusable)?;
        folder = external.folder;
    }
    if has_argmax {
        bytes = onnx::with_argmax(&bytes, &spec.argmax).map_err(unusable)?;
    }
    Ok(Some((bytes, folder)))
}

/// A location is relative to the graph, and an asset's name to the top of the repository.
fn asset_at<'a>(
    source: &ModelSource,
    files: &'a ModelFiles,
    location: &str,
) -> Option<(&'a String, &'a PathBuf)> {
    let location = location.trim_start_matches("./");
    let from_top = Path::new(source.spec.file()).with_file_name(location);
    let find = |name| files.assets.get_key_value(name);
    from_top.to_str().and_then(find).or_else(|| find(location))
}

/// A file that the pipeline does not name gets the runtime's own rule: it must really lie in the
/// graph's folder, or a model could make the host read any file.
fn beside(graph: &Path, location: &str) -> Result<PathBuf, Unavailable> {
    let folders =
        [graph.with_file_name("."), graph.canonicalize().unwrap_or_default().with_file_name(".")];
    let is_inside = |path: &PathBuf| {
        folders.iter().flat_map(|it| it.canonicalize()).any(|folder| path.starts_with(folder))
    };
    graph.with_file_name(location).canonicalize().ok().filter(is_inside).ok_or_else(|| {
        Unavailable::new(format!("its weights are in `{location}`, which is not in its folder"))
            .help("list that file in `assets`")
    })
}
