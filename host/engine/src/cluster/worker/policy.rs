//! A worker's own trust policy, which no coordinator can loosen.

use std::path::PathBuf;

use rayorch_bundle::{Digest, Folder, Grants, Origin, Trust};
use rayorch_sandbox::{LoadError, imports};

use crate::Builtins;
use crate::pipeline::{Component, StageTable};

/// Why this worker will not run a Call.
#[derive(Debug, thiserror::Error)]
pub(super) enum Objection {
    #[error("it does not have the label `{0}`")]
    NoLabel(String),
    #[error("it has no GPU for the model `{0}`")]
    NoGpu(String),
    #[error("it has no folder {0}")]
    NoFolder(PathBuf),
    #[error("its cached copy of the plugin is damaged: remove {}", hex::encode(.0))]
    Damaged([u8; 32]),
    #[error("the plugin is not in the bundle that came with it")]
    NotInBundle,
    #[error("{}", .0.to_string().lines().next().unwrap_or_default())]
    Untrusted(#[from] rayorch_bundle::Error),
    #[error(transparent)]
    Unloadable(#[from] LoadError),
}

pub(super) fn admit(
    trust: &Trust,
    builtins: &Builtins,
    component: &Component,
    table: &StageTable,
) -> Result<(), Objection> {
    // Hashed here, since the policy must not take the coordinator's word for it.
    let digest = Digest::of(&component.bytes);
    if digest != component.sha256.into() {
        return Err(Objection::Damaged(component.sha256));
    }
    match &component.bundle {
        _ if builtins.with_digest(component.sha256).is_some() => {}
        None => trust.admit_wasm(digest)?,
        Some(bundle) => {
            trust.admit(bundle, Origin::File, imports)?;
            let mut held =
                bundle.manifest().components.iter().filter_map(|entry| bundle.file(&entry.path));
            if !held.any(|bytes| bytes[..] == component.bytes[..]) {
                return Err(Objection::NotInBundle);
            }
        }
    }

    let mut grants = Grants::default();
    let folders = table.folders.iter().map(|it| Folder { path: it.path.clone(), write: it.write });
    grants.folders = folders.collect();
    (grants.models, grants.model_bytes) = (table.models.clone(), table.model_bytes);
    (grants.env, grants.hosts) = (table.env.clone(), table.hosts.clone());
    Ok(trust.check_grants("it is given", &grants)?)
}
