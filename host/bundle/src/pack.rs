//! Makes a bundle from a `bundle.toml`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use bytes::Bytes;
use serde::Deserialize;

use crate::bundle::Artifact;
use crate::error::{Error, Result, ensure, error};
use crate::oci::{self, Descriptor, MAX_BUNDLE_BYTES, MAX_FILES};
use crate::{Bundle, Component, Grants, Manifest, Model, files};

/// The stages and imports found by inspecting a component.
#[derive(Debug, Clone)]
pub struct Contents {
    pub stages: Vec<String>,
    pub imports: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Recipe {
    format: u32,
    name: String,
    version: String,
    license: String,
    #[serde(default)]
    description: String,
    #[serde(default)]
    components: Vec<String>,
    #[serde(default)]
    pipelines: Vec<String>,
    #[serde(default)]
    assets: Vec<String>,
    #[serde(default)]
    grants: Grants,
    #[serde(default)]
    models: BTreeMap<String, Model>,
}

/// Packs the files that `recipe` lists. `inspect` looks into each component.
pub fn pack(
    recipe: &Path,
    mut inspect: impl FnMut(&[u8]) -> Result<Contents, Box<dyn std::error::Error>>,
) -> Result<Bundle> {
    let folder = recipe.parent().unwrap_or(Path::new(""));
    let parsed: Recipe = files::read_toml(recipe)?;
    let mut contents = BTreeMap::new();
    let mut read_all = |paths: &[String]| {
        let mut found = Vec::new();
        for path in paths {
            let path = path.strip_prefix("./").unwrap_or(path).trim_end_matches('/');
            files::check_inner_path(path).map_err(|_| {
                error!(Usage, "`{path}` must be a plain path inside the folder of bundle.toml")
            })?;
            collect(folder, path, &mut contents, &mut found)?;
        }
        found.sort();
        Ok::<_, Error>(found)
    };
    let component_paths = read_all(&parsed.components)?;
    let (pipelines, assets) = (read_all(&parsed.pipelines)?, read_all(&parsed.assets)?);
    let bytes = |path: &str| contents.get(path).cloned().unwrap_or_default();

    let mut components = Vec::new();
    for path in component_paths {
        let Contents { stages, mut imports } =
            inspect(&bytes(&path)).map_err(|reason| error!(Usage, "{path}: {reason}"))?;
        ensure!(!stages.is_empty(), Usage, "{path} has no stages");
        imports.sort();
        components.push(Component { path, stages, imports: Some(imports) });
    }
    let Recipe { format, name, version, license, description, grants, models, .. } = parsed;
    let manifest = Manifest {
        format,
        name,
        version,
        license,
        description,
        components,
        pipelines,
        assets,
        grants,
        models,
    };
    manifest.validate().map_err(|error| error.about(recipe.display()))?;

    let layers = manifest.files().map(|(path, media_type)| {
        (Descriptor::of(media_type, &bytes(path)).with(oci::TITLE, path), bytes(path))
    });
    let config = (oci::BUNDLE_CONFIG, oci::to_json(&manifest)?.into());
    Bundle::new(Artifact::build(config, layers.collect())?)
}

/// Reads one file, or all those under a folder but the hidden ones.
fn collect(
    folder: &Path,
    path: &str,
    contents: &mut BTreeMap<String, Bytes>,
    found: &mut Vec<String>,
) -> Result<()> {
    let full = folder.join(path);
    if !full.is_dir() {
        ensure!(contents.len() < MAX_FILES, Usage, "a bundle holds at most {MAX_FILES} files");
        let held: u64 = contents.values().map(|bytes| bytes.len() as u64).sum();
        contents.insert(path.to_owned(), files::read(&full, MAX_BUNDLE_BYTES - held)?.into());
        found.push(path.to_owned());
        return Ok(());
    }
    for entry in fs::read_dir(&full).map_err(Error::io("read", &full))? {
        let entry = entry.map_err(Error::io("read", &full))?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if !name.starts_with('.') {
            // Following a link that the recipe does not name could publish any file on the machine.
            ensure!(!entry.path().is_symlink(), Usage, "{path}/{name} is a link: list it by name");
            collect(folder, &format!("{path}/{name}"), contents, found)?;
        }
    }
    Ok(())
}
