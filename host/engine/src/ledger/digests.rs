//! Digests of the settings that decide a pipeline's results, as opposed to its speed.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::pipeline::{Pipeline, Stage};

/// For each part (`flow`, `source`, `sinks`, or a Call), a digest of each setting. Only digests
/// are stored, since a config can hold a password.
pub(crate) type Identity = BTreeMap<String, BTreeMap<String, String>>;

/// Ledgers store these digests, so what goes into them is part of the ledger's format.
fn digest(value: &impl Serialize) -> String {
    let mut value = json!(value);
    value.sort_all_objects();
    hex::encode(&Sha256::digest(value.to_string())[..16])
}

impl Pipeline {
    pub(crate) fn identity(&self) -> Identity {
        let part = |name: &str, value| {
            (name.to_owned(), BTreeMap::from([(name.to_owned(), digest(&value))]))
        };
        let sinks = self
            .sinks
            .iter()
            .map(|sink| (format!("sinks.{}", sink.name), digest(&sink.identity())));
        let mut identity = Identity::from([
            part("flow", self.structure()),
            part("source", self.source.identity()),
            ("sinks".to_owned(), sinks.collect()),
        ]);
        for ((_, call), stage) in self.plan.calls().zip(&self.stages) {
            identity.insert(Self::part_of(&call.name), settings(&call.stage, stage));
        }
        identity
    }

    pub(crate) fn part_of(call: &str) -> String {
        format!("call {call}")
    }

    /// The flow without its layout, comments and Port names.
    fn structure(&self) -> serde_json::Value {
        let plan = &self.plan;
        let origin = |port: &rayorch_core::PortId| match plan[*port].producer {
            Some(node) => {
                json!([node.index(), plan[node].outputs.iter().position(|output| output == port)])
            }
            None => json!(plan.sources().iter().position(|source| source == port)),
        };
        let nodes = plan.nodes().map(|(_, node)| {
            let inputs: Vec<_> = node.inputs.iter().map(origin).collect();
            match node.op {
                rayorch_core::Op::Call(call) => {
                    json!([plan[call].name, inputs, plan[call].optional])
                }
                op => json!([op.name(), inputs, node.domain.index()]),
            }
        });
        let sinks = plan.sinks().iter().map(|sink| origin(&sink.port));
        json!([nodes.collect::<Vec<_>>(), sinks.collect::<Vec<_>>()])
    }
}

fn settings(name: &str, stage: &Stage) -> BTreeMap<String, String> {
    let plugin = digest(&(hex::encode(stage.component.sha256), &stage.spec.name));
    let mut settings = BTreeMap::from([(format!("stages.{name}.plugin"), plugin)]);
    for (key, value) in &stage.table.config {
        settings.insert(format!("stages.{name}.config.{key}"), digest(value));
    }
    for (name, model) in &stage.spec.grants.models {
        settings.insert(format!("models.{name}"), model.identity());
    }
    settings
}
