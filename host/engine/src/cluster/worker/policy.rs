//! A worker's own trust policy, which no coordinator can loosen.

use rayorch_bundle::{Digest, Folder, Grants, Origin, Trust};

use crate::pipeline::{Component, StageTable, imports};

pub(super) fn admit(
    trust: &Trust,
    component: &Component,
    table: &StageTable,
) -> Result<(), String> {
    let refused = |error: rayorch_bundle::Error| {
        error.to_string().lines().next().unwrap_or_default().to_owned()
    };
    // Hashed here, since the policy must not take the coordinator's word for it.
    let digest = Digest::of(&component.bytes);
    if digest != component.sha256.into() {
        return Err(format!(
            "its cached copy of the plugin is damaged: remove {}",
            hex::encode(component.sha256)
        ));
    }
    match &component.bundle {
        _ if rayorch_standard::plugins().iter().any(|plugin| plugin.sha256 == component.sha256) => {
        }
        None => trust.admit_wasm(digest).map_err(refused)?,
        Some(bundle) => {
            trust.admit(bundle, Origin::File, imports).map_err(refused)?;
            let mut held =
                bundle.manifest().components.iter().filter_map(|entry| bundle.file(&entry.path));
            if !held.any(|bytes| bytes[..] == component.bytes[..]) {
                return Err("the plugin is not in the bundle that came with it".to_owned());
            }
        }
    }

    let mut grants = Grants::default();
    grants.folders = table
        .folders
        .iter()
        .map(|folder| Folder { path: folder.path.clone(), write: folder.write })
        .collect();
    (grants.models, grants.model_bytes) = (table.models.clone(), table.model_bytes);
    (grants.env, grants.hosts) = (table.env.clone(), table.hosts.clone());
    trust.check_grants("it is given", &grants).map_err(refused)
}
