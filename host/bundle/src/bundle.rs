//! A bundle in memory: its OCI image, the manifest and files in that image, and its signatures.

use std::collections::BTreeMap;
use std::path::Path;

use bytes::Bytes;

use crate::error::{Result, ensure, error};
use crate::oci::{self, Descriptor, Image};
use crate::{Component, Digest, Manifest, SecretKey, Signature, files};

const MAX_SIGNATURES: usize = 256;
const SIGNATURES_CONFIG: &[u8] = br#"{"format":1}"#;

/// An OCI image with all its blobs, each of which has matched its digest.
#[derive(Debug, Clone)]
pub(crate) struct Artifact {
    /// The image manifest as it was written: its digest names the artifact.
    pub root: Bytes,
    pub image: Image,
    pub blobs: BTreeMap<Digest, Bytes>,
}

impl Artifact {
    pub fn build(config: (&str, Bytes), layers: Vec<(Descriptor, Bytes)>) -> Result<Self> {
        let config = (Descriptor::of(config.0, &config.1), config.1);
        let image = Image::new(config.0.clone(), layers.iter().map(|it| it.0.clone()).collect());
        let blobs = layers.into_iter().chain([config]).map(|(it, bytes)| (it.digest, bytes));
        let root = Bytes::from(oci::to_json(&image)?);
        Ok(Self { image: Image::parse(&root)?, root, blobs: blobs.collect() })
    }

    /// Gets each blob that `root` lists from `fetch`, and checks it against its digest.
    pub fn gather(
        root: Bytes,
        mut fetch: impl FnMut(&Descriptor) -> Result<Bytes>,
    ) -> Result<Self> {
        let image = Image::parse(&root)?;
        let kind = image.config.media_type.as_str();
        ensure!(
            [oci::BUNDLE_CONFIG, oci::WASM_CONFIG, oci::SIGNATURES_CONFIG].contains(&kind),
            Damaged,
            "this is neither a bundle nor a Wasm artifact: its config is of type `{kind}`"
        );
        let mut blobs = BTreeMap::new();
        for blob in image.blobs() {
            let part = match blob.title() {
                Some(title) => format!("`{title}`"),
                None if kind == oci::SIGNATURES_CONFIG => "a signature".to_owned(),
                None if blob.media_type == kind => "the manifest".to_owned(),
                None => "the component".to_owned(),
            };
            let bytes = fetch(blob).map_err(|error| error.about(&part))?;
            blob.check(&part, &bytes)?;
            blobs.insert(blob.digest, bytes);
        }
        Ok(Self { root, image, blobs })
    }

    fn blob(&self, descriptor: &Descriptor) -> Bytes {
        self.blobs.get(&descriptor.digest).cloned().unwrap_or_default()
    }
}

/// A bundle whose parts all match its digest. That says nothing of who made it: see
/// [`Trust`](crate::Trust).
#[derive(Debug, Clone)]
pub struct Bundle {
    pub(crate) artifact: Artifact,
    manifest: Manifest,
    files: BTreeMap<String, Bytes>,
    signatures: Vec<Signature>,
}

impl Bundle {
    pub(crate) fn new(artifact: Artifact) -> Result<Self> {
        let (config, layers) = (&artifact.image.config, &artifact.image.layers);
        let plain = config.media_type == oci::WASM_CONFIG;
        let parse = if plain { Manifest::of_plain_artifact } else { Manifest::parse };
        let manifest = parse(&artifact.blob(config))?;
        let (listed, held) = (manifest.files().count(), layers.len());
        ensure!(listed == held, Damaged, "the manifest lists {listed} files, but there are {held}");

        let mut files = BTreeMap::new();
        for ((path, media_type), layer) in manifest.files().zip(layers) {
            ensure!(
                layer.media_type == media_type && (plain || layer.title() == Some(path)),
                Damaged,
                "the layer for `{path}` has another name or type than the manifest gives"
            );
            let bytes = artifact.blob(layer);
            ensure!(
                media_type != oci::COMPONENT || bytes.starts_with(b"\0asm"),
                Damaged,
                "`{path}` is not WebAssembly; precompiled code is never taken from a bundle"
            );
            files.insert(path.to_owned(), bytes);
        }
        Ok(Self { artifact, manifest, files, signatures: Vec::new() })
    }

    /// Covers everything but the signatures, so signing does not change it.
    pub fn digest(&self) -> Digest {
        Digest::of(self.signed_bytes())
    }

    /// The OCI manifest, which is what a key signs.
    pub fn signed_bytes(&self) -> &[u8] {
        &self.artifact.root
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    pub fn file(&self, path: &str) -> Option<&Bytes> {
        self.files.get(path)
    }

    /// The component that holds `stage`, and its bytes.
    pub fn component(&self, stage: &str) -> Result<(&Component, &Bytes)> {
        let components = &self.manifest.components;
        let holds =
            |it: &&Component| it.stages.is_empty() || it.stages.iter().any(|it| it == stage);
        components.iter().find(holds).and_then(|it| Some((it, self.file(&it.path)?))).ok_or_else(
            || {
                let stages: Vec<_> = components.iter().flat_map(|it| it.stages.clone()).collect();
                error!(Usage, "the bundle has no stage `{stage}`, only: {}", stages.join(", "))
            },
        )
    }

    /// Writes the components, pipelines and assets under `folder`.
    pub fn unpack(&self, folder: &Path) -> Result<()> {
        for (path, bytes) in &self.files {
            let path = folder.join(path);
            if !files::read(&path, bytes.len() as u64).is_ok_and(|present| present == *bytes) {
                files::replace(&path, bytes)?;
            }
        }
        Ok(())
    }

    /// The attached signatures. None has been verified.
    pub fn signatures(&self) -> &[Signature] {
        &self.signatures
    }

    /// Returns `false`, and changes nothing, if this key has signed already.
    pub fn sign(&mut self, key: &SecretKey) -> Result<bool> {
        let public = key.public();
        if self.signatures.iter().any(|signature| public.verifies(signature, self.signed_bytes())) {
            return Ok(false);
        }
        self.signatures.retain(|signature| signature.key_id() != public.id());
        let comment = format!("{} {} {}", self.manifest.name, self.manifest.version, self.digest());
        self.attach(key.sign(self.signed_bytes(), &comment)?)?;
        Ok(true)
    }

    /// Adds a signature of [`Self::signed_bytes`] that was made elsewhere.
    pub fn attach(&mut self, signature: Signature) -> Result<()> {
        if let Err(place) = self.signatures.binary_search_by(|it| it.text().cmp(signature.text())) {
            let full = self.signatures.len() == MAX_SIGNATURES;
            ensure!(!full, Damaged, "a bundle holds at most {MAX_SIGNATURES} signatures");
            self.signatures.insert(place, signature);
        }
        Ok(())
    }

    pub(crate) fn attach_all(&mut self, signatures: &Artifact) -> Result<()> {
        let mut layers = signatures.image.layers.iter();
        layers.try_for_each(|layer| self.attach(Signature::parse(&signatures.blob(layer))?))
    }

    /// The signatures as an image of their own, since the bundle's digest must not depend on them.
    pub(crate) fn signatures_artifact(&self) -> Result<Option<Artifact>> {
        if self.signatures.is_empty() {
            return Ok(None);
        }
        let layers = self.signatures.iter().map(|signature| {
            let bytes = Bytes::copy_from_slice(signature.text().as_bytes());
            (Descriptor::of(oci::SIGNATURE, &bytes), bytes)
        });
        Artifact::build((oci::SIGNATURES_CONFIG, SIGNATURES_CONFIG.into()), layers.collect())
            .map(Some)
    }

    /// The tag under which a registry or an image layout holds the signatures.
    pub(crate) fn signatures_tag(&self) -> String {
        format!("sha256-{}.minisig", self.digest().hex())
    }
}
