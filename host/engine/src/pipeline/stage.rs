//! One `[stages.NAME]` table, made ready to run.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use rayorch_core::{CallOptions, Reservation, StagePort};
use rayorch_inference::Model;
use rayorch_sandbox::{FolderGrant, Grants, Limits, Plugin, Port, Shape, Signature, StageSpec};
use rayorch_values::{Budget, Value};

use super::plugins::Component;
use super::schema::{ReservationKey, StageTable};

#[derive(Clone)]
pub(crate) struct Stage {
    pub table: StageTable,
    pub component: Arc<Component>,
    pub plugin: Plugin,
    pub spec: Arc<StageSpec>,
}

impl Stage {
    /// How many GPUs its models are spread over.
    pub fn device_count(&self) -> usize {
        self.spec.grants.models.values().map(|model| model.device_count()).max().unwrap_or(0)
    }
}

impl StageTable {
    /// What the sandbox needs. `stage` is the stage's name in its plugin.
    pub fn spec(
        &self,
        call: &str,
        stage: &str,
        base_dir: &Path,
        models: &BTreeMap<String, Arc<Model>>,
    ) -> StageSpec {
        let folders = self.folders.iter().map(|folder| FolderGrant {
            host: base_dir.join(&folder.path),
            guest: folder.guest.clone().unwrap_or_else(|| folder.path.display().to_string()),
            write: folder.write,
        });
        let granted = models.iter().filter(|(name, _)| self.models.contains(name));
        let grants = Grants {
            folders: folders.collect(),
            env: self.env.clone(),
            hosts: self.hosts.clone(),
            models: granted.map(|(name, model)| (name.clone(), model.clone())).collect(),
            model_bytes: self.model_bytes,
        };
        let config =
            Value::from_json(&to_json(&self.config.clone().into()), &Budget::new(u64::MAX));
        StageSpec {
            call: call.to_owned(),
            name: stage.to_owned(),
            config,
            grants,
            limits: self.limits(),
        }
    }

    /// What the compiler needs.
    pub fn compiled(&self, signature: &Signature) -> rayorch_core::Stage {
        let mut options = CallOptions::default();
        options.batch = self.batch.unwrap_or(options.batch);
        options.linger = self.linger.map_or(options.linger, |time| time.0);
        options.retries = self.retries.unwrap_or(options.retries);
        options.backoff = self.backoff.map_or(options.backoff, |time| time.0);
        options.lost_retries = self.lost_retries.unwrap_or(options.lost_retries);
        options.max_children = self.limits.children.unwrap_or(options.max_children);
        options.reservation = match self.reservation {
            ReservationKey::Elastic => Reservation::Elastic,
            ReservationKey::Parent => Reservation::ParentBound,
        };
        let ports = |ports: &[Port]| ports.iter().map(compiled_port).collect();
        rayorch_core::Stage {
            inputs: ports(&signature.inputs),
            outputs: ports(&signature.outputs),
            options,
        }
    }

    fn limits(&self) -> Limits {
        let (mut limits, set) = (Limits::default(), &self.limits);
        limits.timeout = self.timeout.map_or(limits.timeout, |time| time.0);
        limits.memory_bytes = self.memory.map_or(limits.memory_bytes, |size| size.0);
        limits.value.bytes = set.value_bytes.map_or(limits.value.bytes, |size| size.0);
        limits.value.depth = set.depth.unwrap_or(limits.value.depth);
        limits.blob_bytes = set.blob_bytes.map_or(limits.blob_bytes, |size| size.0);
        limits.log_bytes = set.log_bytes.map_or(limits.log_bytes, |size| size.0);
        limits
    }
}

fn compiled_port(port: &Port) -> StagePort {
    let shape = match port.shape {
        Shape::Any => rayorch_core::Shape::Any,
        Shape::Boolean => rayorch_core::Shape::Boolean,
        Shape::List => rayorch_core::Shape::List,
    };
    StagePort { name: port.name.clone(), shape, optional: port.optional }
}

/// A date becomes text, since values have no other form for one.
fn to_json(value: &toml::Value) -> serde_json::Value {
    match value {
        toml::Value::Datetime(date) => date.to_string().into(),
        toml::Value::Array(items) => items.iter().map(to_json).collect(),
        toml::Value::Table(table) => {
            table.iter().map(|(key, item)| (key.clone(), to_json(item))).collect()
        }
        scalar => serde_json::json!(scalar),
    }
}
