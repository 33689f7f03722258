//! What a worker may ask for by digest: components, their bundles, and the files of models.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rayorch_cluster::Refusal;
use rayorch_cluster::protocol::{Call, File, ModelFiles, NodeId, Setup};
use rayorch_cluster::remote_blob;
use rayorch_inference::Model;
use rayorch_values::{Blob, BlobStore, Bytes};
use sha2::{Digest, Sha256};

use crate::error::{Error, Result};
use crate::pipeline::{Pipeline, Stage};

enum Content {
    Memory(Bytes),
    Disk(Blob),
}

pub(super) struct Catalog {
    calls: Vec<Call>,
    models: BTreeMap<String, Arc<Model>>,
    /// A model is fetched and hashed when the first worker asks for it.
    described: Mutex<HashMap<String, ModelFiles>>,
    files: Mutex<HashMap<[u8; 32], Content>>,
}

impl Catalog {
    pub fn new(pipeline: &Pipeline) -> Result<Self> {
        let mut files = HashMap::new();
        let mut add = |sha256, bytes: &[u8]| {
            files.entry(sha256).or_insert_with(|| Content::Memory(Bytes::copy_from_slice(bytes)));
            File { sha256, length: bytes.len() as u64 }
        };
        let call = |Stage { table, component, spec, .. }: &Stage| {
            let mut table = table.clone();
            for (folder, granted) in table.folders.iter_mut().zip(&spec.grants.folders) {
                folder.path = granted
                    .host
                    .canonicalize()
                    .map_err(|error| Error::io("find", &granted.host, error))?;
                folder.guest = Some(granted.guest.clone());
            }
            let bundle = component.bundle.as_ref().map(|bundle| bundle.to_bytes()).transpose();
            let bundle = bundle.map_err(Error::run)?;
            Ok(Call {
                name: spec.call.clone(),
                stage: spec.name.clone(),
                table: toml::to_string(&table).map_err(|error| {
                    Error::Run(format!("cannot send `{}` to workers: {error}", spec.call))
                })?,
                component: add(component.sha256, &component.bytes),
                bundle: bundle.map(|bundle| add(Sha256::digest(&bundle).into(), &bundle)),
            })
        };
        let calls = pipeline.stages.iter().map(call).collect::<Result<_>>()?;
        let models =
            pipeline.stages.iter().flat_map(|stage| stage.spec.grants.models.clone()).collect();
        Ok(Self { calls, models, described: Mutex::default(), files: Mutex::new(files) })
    }

    pub fn setup(&self, node: NodeId) -> Setup {
        let specs: BTreeMap<_, _> =
            self.models.iter().map(|(name, model)| (name, model.spec())).collect();
        Setup { node, calls: self.calls.clone(), models: serde_json::json!(specs).to_string() }
    }

    pub fn read(&self, sha256: [u8; 32], offset: u64, length: u64) -> Result<Bytes, Refusal> {
        let blob = match self.files.lock().get(&sha256) {
            Some(Content::Memory(bytes)) => {
                let clamp = |position: u64| position.min(bytes.len() as u64) as usize;
                return Ok(bytes.slice(clamp(offset)..clamp(offset.saturating_add(length))));
            }
            Some(Content::Disk(blob)) => Some(blob.clone()),
            None => None,
        };
        remote_blob::serve(blob, offset, length)
    }

    pub fn model(&self, name: &str, store: &BlobStore) -> Result<ModelFiles, Refusal> {
        let mut described = self.described.lock();
        if let Some(known) = described.get(name) {
            return Ok(known.clone());
        }
        let found = self
            .models
            .get(name)
            .ok_or(Refusal::Gone)?
            .files()
            .map_err(|error| Refusal::Unreadable(error.to_string()))?;
        let add = |path: &Path| {
            self.add_file(path, store)
                .map_err(|error| Refusal::Unreadable(Error::io("read", path, error).to_string()))
        };
        let assets = found.assets.iter().map(|(name, path)| Ok((name.clone(), add(path)?)));
        let files =
            ModelFiles { weights: add(&found.weights)?, assets: assets.collect::<Result<_, _>>()? };
        Ok(described.entry(name.to_owned()).or_insert(files).clone())
    }

    fn add_file(&self, path: &Path, store: &BlobStore) -> std::io::Result<File> {
        let blob = store.file(path.to_owned(), 0, path.metadata()?.len());
        let mut hasher = Sha256::new();
        blob.write_to(&mut hasher)?;
        let file = File { sha256: hasher.finalize().into(), length: blob.len() };
        self.files.lock().insert(file.sha256, Content::Disk(blob));
        Ok(file)
    }
}
