//! Turns the coordinator's Calls into stages, if this worker may and can run them.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use rayorch_bundle::Bundle;
use rayorch_cluster::protocol::{Call, Setup};
use rayorch_cluster::{Error as LinkError, Peer};
use rayorch_inference::{Device, Model, ModelOptions, ModelSpec, Models};

use super::policy::{self, Objection};
use super::{SessionError, Worker, downloads};
use crate::pipeline::{Component, Stage, StageTable};

impl Worker<'_> {
    /// Each Call's stage, or why this worker will not run it. Models are looked for in `models`.
    pub(super) async fn stages(
        &self,
        coordinator: &Peer,
        setup: &Setup,
        models: &Path,
    ) -> Result<Vec<Result<Stage, Objection>>, SessionError> {
        let specs: BTreeMap<String, ModelSpec> =
            serde_json::from_str(&setup.models).map_err(mismatch)?;
        let store = Models::new(ModelOptions {
            cache_dir: rayorch_inference::cache_dir(),
            folder: Some(models.to_owned()),
            base_dir: models.to_owned(),
            cores: self.cores,
        });
        let models = specs
            .into_iter()
            .map(|(name, spec)| (name.clone(), store.declare(&name, spec)))
            .collect();
        let mut stages = Vec::new();
        for call in &setup.calls {
            let table: StageTable = toml::from_str(&call.table).map_err(mismatch)?;
            stages.push(
                match table.labels.iter().find(|label| !self.options.labels.contains(label)) {
                    Some(label) => Err(Objection::NoLabel(label.clone())),
                    None => {
                        self.stage(call, table, self.component(coordinator, call).await?, &models)
                    }
                },
            );
        }
        Ok(stages)
    }

    fn stage(
        &self,
        call: &Call,
        table: StageTable,
        component: Component,
        models: &BTreeMap<String, Arc<Model>>,
    ) -> Result<Stage, Objection> {
        policy::admit(&self.trust, &self.options.builtins, &component, &table)?;
        let spec = table.spec(&call.name, &call.stage, Path::new("/"), models);
        let needs_gpu =
            |model: &&Arc<Model>| !matches!(model.spec().device, Device::Auto | Device::Cpu);
        if let Some(model) =
            spec.grants.models.values().filter(needs_gpu).find(|model| model.device_count() == 0)
        {
            return Err(Objection::NoGpu(model.name().to_owned()));
        }
        if let Some(folder) = spec.grants.folders.iter().find(|folder| !folder.host.is_dir()) {
            return Err(Objection::NoFolder(folder.host.clone()));
        }
        let plugin = self.sandbox.load(&component.bytes, component.sha256)?;
        Ok(Stage { table, component: Arc::new(component), plugin, spec: Arc::new(spec) })
    }

    async fn component(&self, coordinator: &Peer, call: &Call) -> Result<Component, SessionError> {
        let fetch = |file| downloads::bytes(coordinator, file, &self.options.builtins);
        let bundle = match call.bundle {
            Some(bundle) => Some(Bundle::from_bytes(fetch(bundle).await?).map_err(mismatch)?),
            None => None,
        };
        let bytes = fetch(call.component).await?.into();
        Ok(Component { bytes, sha256: call.component.sha256, models: BTreeMap::new(), bundle })
    }
}

fn mismatch(error: impl std::fmt::Display) -> LinkError {
    LinkError::Protocol(format!(
        "its pipeline has something that this version does not know: {error}"
    ))
}
