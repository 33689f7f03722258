//! The plan, as `check` prints it.

use std::fmt;

use rayorch_core::{Node, Op, PortId, Reservation};

use super::{Pipeline, Stage};

impl Pipeline {
    /// The Calls that no sink depends on, and that therefore never run.
    pub fn unused_calls(&self) -> Vec<&str> {
        let calls = self.plan.calls().map(|(_, call)| call);
        calls.filter(|call| !self.plan[call.node].live).map(|call| call.name.as_str()).collect()
    }

    fn names(&self, ports: &[PortId]) -> Vec<String> {
        ports.iter().map(|port| self.plan[*port].name.clone()).collect()
    }

    /// The step as a line of flow text. None if it is printed as an argument of another step.
    fn step(&self, node: &Node) -> Option<String> {
        let (mut inputs, outputs) =
            (self.names(&node.inputs), self.names(&node.outputs).join(", "));
        let name = match node.op {
            Op::Call(call) => {
                for (input, _) in inputs
                    .iter_mut()
                    .zip(&self.plan[call].optional)
                    .filter(|(_, optional)| **optional)
                {
                    *input = format!("optional({input})");
                }
                &self.plan[call].name
            }
            Op::Select => return None,
            op => op.name(),
        };
        let select = self.plan[node.inputs[0]].producer.map(|producer| &self.plan[producer]);
        if let Some(select) = select.filter(|producer| producer.op == Op::Select) {
            inputs.push(format!("members={}", self.plan[select.inputs[1]].name));
        }
        let text = format!("{name}({})", inputs.join(", "));
        match (outputs.ends_with(')'), node.op) {
            (false, _) => Some(format!("{outputs} = {text}")),
            (true, Op::Call(_) | Op::Filter) => Some(text),
            (true, _) => None,
        }
    }
}

impl fmt::Display for Pipeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plan = &self.plan;
        writeln!(f, "source   {} = {}", self.names(plan.sources()).join(", "), self.source)?;
        for (domain, _) in plan.domains().skip(1) {
            let mut way: Vec<_> =
                plan.lineage_of(domain).map(|domain| plan.domain_name(domain)).collect();
            way.reverse();
            writeln!(f, "domain   {}", way.join(" > "))?;
        }
        for (_, node) in plan.nodes() {
            let Some(step) = self.step(node) else { continue };
            let kind = if matches!(node.op, Op::Call(_)) { "call" } else { "step" };
            writeln!(f, "{kind:8} {step}")?;
            if let Op::Call(call) = node.op {
                let options = &plan[call].options;
                let is_bound = options.reservation == Reservation::ParentBound;
                let bound = if is_bound { " of siblings" } else { "" };
                let stage = &self.stages[call.index()];
                let plugin = stage.table.plugin.as_deref().unwrap_or_default();
                let each = plan.domain_name(node.domain);
                writeln!(
                    f,
                    "{:10} in {each}: {plugin}, batch {}{bound}{}",
                    "",
                    options.batch,
                    settings(stage)
                )?;
            }
        }
        let mut sinks = plan.sinks().iter().zip(&self.sinks);
        sinks.try_for_each(|(sink, target)| {
            writeln!(f, "sink     {} -> {target}", plan[sink.port].name)
        })
    }
}

fn settings(Stage { table, spec, .. }: &Stage) -> String {
    let mut notes = Vec::from_iter(table.replicas.map(|replicas| format!("replicas {replicas}")));
    notes.extend(table.checkpoint.then(|| "checkpoint".to_owned()));
    notes.extend(table.labels.iter().map(|label| format!("label {label}")));
    notes.extend(table.models.iter().map(|model| format!("model {model}")));
    notes.extend(table.model_bytes.then(|| "its own models".to_owned()));
    notes.extend(spec.grants.folders.iter().map(|folder| {
        format!("{} {}", if folder.write { "writes" } else { "reads" }, folder.host.display())
    }));
    notes.extend(table.env.iter().map(|name| format!("env {name}")));
    notes.extend(table.hosts.iter().map(|host| format!("host {host}")));
    notes.iter().flat_map(|note| [", ", note]).collect()
}
