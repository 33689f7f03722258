//! What a bundle says about itself. It is the config blob of the OCI image.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::error::{Result, ensure, error};
use crate::{Digest, Grants, files, oci};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Manifest {
    pub format: u32,
    pub name: String,
    pub version: String,
    pub license: String,
    pub description: String,
    pub components: Vec<Component>,
    pub pipelines: Vec<String>,
    pub assets: Vec<String>,
    /// Requests only: a bundle grants itself nothing.
    pub grants: Grants,
    pub models: BTreeMap<String, Model>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Component {
    pub path: String,
    /// Empty for a plain Wasm artifact, which does not list them.
    pub stages: Vec<String>,
    /// `None` for a plain Wasm artifact that does not list them.
    pub imports: Option<Vec<String>>,
}

/// A model that the stages were made for. Its weights are not in the bundle.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Model {
    pub sha256: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hub: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revision: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
}

impl Manifest {
    pub(crate) fn parse(config: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }

        files::check_format(oci::from_json::<Versioned>("the manifest", config)?.format)?;
        let manifest: Self = oci::from_json("the manifest", config)?;
        manifest.validate()?;
        Ok(manifest)
    }

    /// Describes a single-component artifact, as `wkg oci push` writes it.
    pub(crate) fn of_plain_artifact(config: &[u8]) -> Result<Self> {
        let config: serde_json::Value = oci::from_json("the manifest", config)?;
        let imports = serde_json::from_value(config["component"]["imports"].clone())
            .map_err(|error| error!(Damaged, "the manifest's imports are malformed: {error}"))?;
        let path = "component.wasm".to_owned();
        Ok(Self {
            format: files::FORMAT,
            name: "component".to_owned(),
            description: "A plain Wasm artifact.".to_owned(),
            components: vec![Component { path, stages: Vec::new(), imports }],
            ..Self::default()
        })
    }

    /// Each file's path and media type, in the order of the image's layers.
    pub(crate) fn files(&self) -> impl Iterator<Item = (&str, &'static str)> {
        let components = self.components.iter().map(|it| (it.path.as_str(), oci::COMPONENT));
        let pipelines = self.pipelines.iter().map(|path| (path.as_str(), oci::PIPELINE));
        components.chain(pipelines).chain(self.assets.iter().map(|path| (&**path, oci::ASSET)))
    }

    pub(crate) fn validate(&self) -> Result<()> {
        for (key, word) in [("name", &self.name), ("version", &self.version)] {
            let plain = |letter: char| letter.is_ascii_alphanumeric() || "._+-".contains(letter);
            ensure!(
                word.starts_with(char::is_alphanumeric) && word.chars().all(plain),
                Usage,
                "`{key}` must be letters and digits, with `.`, `_`, `+` or `-` between them"
            );
        }
        ensure!(!self.license.is_empty(), Usage, "`license` must not be empty");
        ensure!(
            !self.components.is_empty() || !self.pipelines.is_empty(),
            Usage,
            "a bundle needs a component or a pipeline"
        );

        // Compared without case, so that a bundle unpacks alike on every file system.
        let mut paths = BTreeSet::new();
        for (path, _) in self.files() {
            files::check_inner_path(path)?;
            ensure!(paths.insert(path.to_lowercase()), Usage, "`{path}` is listed twice");
        }
        let mut stages = BTreeSet::new();
        for stage in self.components.iter().flat_map(|component| &component.stages) {
            ensure!(stages.insert(stage), Usage, "two components have a stage `{stage}`");
        }
        for (name, model) in &self.models {
            ensure!(
                Digest::from_hex(&model.sha256).is_some(),
                Usage,
                "`models.{name}.sha256` must be 64 lower-case hex digits"
            );
        }
        Ok(())
    }
}
