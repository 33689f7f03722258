//! The parts of the OCI image specification that bundles use.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Digest;
use crate::error::{Result, ensure, error};

pub const IMAGE_MANIFEST: &str = "application/vnd.oci.image.manifest.v1+json";
pub const IMAGE_INDEX: &str = "application/vnd.oci.image.index.v1+json";
pub const BUNDLE_CONFIG: &str = "application/vnd.rayorch.bundle.v1+json";
pub const SIGNATURES_CONFIG: &str = "application/vnd.rayorch.signatures.v1+json";
pub const WASM_CONFIG: &str = "application/vnd.wasm.config.v0+json";
pub const COMPONENT: &str = "application/wasm";
pub const PIPELINE: &str = "application/vnd.rayorch.pipeline.v1+toml";
pub const ASSET: &str = "application/octet-stream";
pub const SIGNATURE: &str = "application/vnd.rayorch.signature.v1+minisign";

pub const TITLE: &str = "org.opencontainers.image.title";
pub const REF_NAME: &str = "org.opencontainers.image.ref.name";

/// A bundle is held in memory, so that what was verified is what runs.
pub const MAX_BUNDLE_BYTES: u64 = 1 << 30;
pub const MAX_FILES: usize = 4096;
const MAX_JSON_BYTES: usize = 4 << 20;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Descriptor {
    pub media_type: String,
    pub digest: Digest,
    pub size: u64,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
}

impl Descriptor {
    pub fn of(media_type: &str, bytes: &[u8]) -> Self {
        Self {
            media_type: media_type.to_owned(),
            digest: Digest::of(bytes),
            size: bytes.len() as u64,
            annotations: BTreeMap::new(),
        }
    }

    pub fn with(mut self, key: &str, value: &str) -> Self {
        self.annotations.insert(key.to_owned(), value.to_owned());
        self
    }

    pub fn title(&self) -> Option<&str> {
        self.annotations.get(TITLE).map(String::as_str)
    }

    /// `part` is what to call the blob in a message.
    pub fn check(&self, part: &str, bytes: &[u8]) -> Result<()> {
        let (found, expected) = (Digest::of(bytes), self.digest);
        ensure!(found == expected, Damaged, "{part} was altered: it is {found}, not {expected}");
        ensure!(bytes.len() as u64 == self.size, Damaged, "the listed size of {part} was altered");
        Ok(())
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Image {
    pub schema_version: u32,
    #[serde(default)]
    pub media_type: String,
    pub config: Descriptor,
    pub layers: Vec<Descriptor>,
}

impl Image {
    pub fn new(config: Descriptor, layers: Vec<Descriptor>) -> Self {
        Self { schema_version: 2, media_type: IMAGE_MANIFEST.to_owned(), config, layers }
    }

    /// Enforces the limits on file count and size before any blob is fetched.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let part = "the OCI manifest";
        let image: Self = from_json(part, bytes)?;
        let files = image.layers.len();
        ensure!(
            files <= MAX_FILES,
            Damaged,
            "{part} lists {files} files: the limit is {MAX_FILES}"
        );
        let size = image.blobs().map(|blob| blob.size).fold(0, u64::saturating_add);
        ensure!(
            size <= MAX_BUNDLE_BYTES,
            Damaged,
            "the bundle is too large: {part} lists {size} bytes, and the limit is {MAX_BUNDLE_BYTES}"
        );
        Ok(image)
    }

    pub fn blobs(&self) -> impl Iterator<Item = &Descriptor> {
        std::iter::once(&self.config).chain(&self.layers)
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Index {
    pub schema_version: u32,
    pub media_type: String,
    pub manifests: Vec<Descriptor>,
}

pub fn from_json<T: DeserializeOwned>(part: &str, bytes: &[u8]) -> Result<T> {
    ensure!(bytes.len() <= MAX_JSON_BYTES, Damaged, "{part} is too large");
    serde_json::from_slice(bytes).map_err(|error| error!(Damaged, "{part} is malformed: {error}"))
}

pub fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(|error| error!(Usage, "cannot write JSON: {error}"))
}
