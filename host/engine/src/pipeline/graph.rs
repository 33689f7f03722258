//! The flow as boxes and arrows, for the report and for `check --graph`.

use std::collections::HashMap;
use std::fmt::Write as _;

use rayorch_core::{DomainId, Op, PortId};
use serde::Serialize;

use super::Pipeline;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct FlowGraph {
    /// A parent comes before its children.
    domains: Vec<Domain>,
    /// In dependency order.
    nodes: Vec<Node>,
    edges: Vec<Edge>,
}

#[derive(Clone, Debug, Serialize)]
struct Domain {
    name: String,
    parent: Option<usize>,
}

#[derive(Clone, Debug, Serialize)]
struct Node {
    kind: Kind,
    name: String,
    domain: usize,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Source,
    Call,
    Primitive,
    Sink,
}

#[derive(Clone, Debug, Serialize)]
struct Edge {
    from: usize,
    to: usize,
    /// Absent if the flow gives the Port no name.
    port: Option<String>,
    optional: bool,
}

impl Pipeline {
    /// The flow as a Mermaid flowchart, with a subgraph for each child Domain.
    pub fn mermaid(&self) -> String {
        let graph = self.graph();
        let mut text = "flowchart TD\n".to_owned();
        graph.write_domain(&mut text, DomainId::ROOT.index(), 1);
        for Edge { from, to, port, optional } in &graph.edges {
            let arrow = if *optional { "-.->" } else { "-->" };
            let label = port.as_deref().map_or(String::new(), |port| format!("|{}|", quoted(port)));
            let _ = writeln!(text, "  n{from} {arrow}{label} n{to}");
        }
        text
    }

    pub(crate) fn graph(&self) -> FlowGraph {
        let plan = &self.plan;
        let domains = plan.domains().map(|(id, _)| Domain {
            name: plan.domain_name(id).to_owned(),
            parent: plan.parent_of(id).map(DomainId::index),
        });
        let mut graph = FlowGraph { domains: domains.collect(), ..FlowGraph::default() };
        let mut producers = HashMap::<PortId, usize>::new();
        let mut add =
            |kind, name: &str, domain: DomainId, inputs: &[(PortId, bool)], outputs: &[PortId]| {
                let to = graph.nodes.len();
                graph.nodes.push(Node { kind, name: name.to_owned(), domain: domain.index() });
                for &(port, optional) in inputs {
                    let Some(&from) = producers.get(&port) else { continue };
                    let name = &plan[port].name;
                    let needs_label = !name.ends_with(')') && *name != graph.nodes[from].name;
                    graph.edges.push(Edge {
                        from,
                        to,
                        port: needs_label.then(|| name.clone()),
                        optional,
                    });
                }
                producers.extend(outputs.iter().map(|port| (*port, to)));
            };

        for port in plan.sources() {
            add(Kind::Source, &plan[*port].name, DomainId::ROOT, &[], &[*port]);
        }
        for (_, node) in plan.nodes() {
            let (kind, name, optional) = match node.op {
                Op::Call(call) => (Kind::Call, &*plan[call].name, &*plan[call].optional),
                Op::Select => (Kind::Primitive, "members", &[][..]),
                op => (Kind::Primitive, op.name(), &[][..]),
            };
            let optional = optional.iter().copied().chain(std::iter::repeat(false));
            let inputs: Vec<_> = node.inputs.iter().copied().zip(optional).collect();
            add(kind, name, node.domain, &inputs, &node.outputs);
        }
        for sink in plan.sinks() {
            add(Kind::Sink, &sink.name, plan[sink.port].domain, &[(sink.port, false)], &[]);
        }
        graph
    }
}

impl FlowGraph {
    fn write_domain(&self, text: &mut String, domain: usize, depth: usize) {
        let indent = "  ".repeat(depth);
        for (id, node) in self.nodes.iter().enumerate().filter(|(_, node)| node.domain == domain) {
            let (open, close) = match node.kind {
                Kind::Source => ("[/", "/]"),
                Kind::Call => ("[", "]"),
                Kind::Primitive => ("([", "])"),
                Kind::Sink => ("[(", ")]"),
            };
            let _ = writeln!(text, "{indent}n{id}{open}{}{close}", quoted(&node.name));
        }
        for (id, child) in self.domains.iter().enumerate() {
            if child.parent == Some(domain) {
                let _ = writeln!(text, "{indent}subgraph d{id} [{}]", quoted(&child.name));
                self.write_domain(text, id, depth + 1);
                let _ = writeln!(text, "{indent}end");
            }
        }
    }
}

/// Mermaid reads HTML and Markdown in a label, but not in its own `#CODE;` escapes.
fn quoted(name: &str) -> String {
    let escape = |letter: char| match letter.is_alphanumeric() || " _-.,()".contains(letter) {
        true => letter.to_string(),
        false => format!("#{};", u32::from(letter)),
    };
    format!("\"{}\"", name.chars().map(escape).collect::<String>())
}
