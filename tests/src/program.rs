//! Programs in the conformance format (tests/data/README.md), and their flow text.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Deserialize)]
pub struct Program {
    pub sources: Vec<String>,
    pub nodes: Vec<Node>,
    pub outputs: Vec<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
pub struct Node {
    pub op: String,
    #[serde(rename = "in")]
    pub inputs: Vec<String>,
    pub out: Vec<String>,
    pub mask: Option<String>,
    pub like: Option<String>,
    pub members: Option<String>,
    #[serde(default)]
    pub optional: Vec<usize>,
    #[serde(default)]
    pub options: Options,
    #[serde(flatten)]
    pub stage: StageConfig,
}

#[derive(Clone, Debug, Default, Deserialize)]
pub struct Options {
    pub batch_size: Option<usize>,
    pub replicas: Option<usize>,
}

/// What the conformance stage computes.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct StageConfig {
    pub emit: Vec<String>,
    pub salt: u32,
    pub k: u32,
    /// About one Grain in `record` has a record failure, and one in `group` a group failure. Zero
    /// means none.
    pub record: u32,
    pub group: u32,
}

impl Program {
    /// Each Call's stage name, and its node.
    pub fn calls(&self) -> impl Iterator<Item = (String, &Node)> {
        self.nodes.iter().filter(|node| node.op == "call").map(|node| (node.stage_name(), node))
    }

    pub fn flow(&self) -> String {
        self.nodes
            .iter()
            .map(|node| format!("{} = {}\n", node.out.join(", "), node.text()))
            .collect()
    }
}

impl Node {
    pub fn stage_name(&self) -> String {
        format!("make_{}", self.out[0])
    }

    fn text(&self) -> String {
        let mut operands = self.inputs.clone();
        for position in &self.optional {
            operands[*position] = format!("optional({})", operands[*position]);
        }
        operands.extend(self.mask.clone());
        operands.extend(self.like.iter().map(|port| format!("like={port}")));
        operands.extend(self.members.iter().map(|port| format!("members={port}")));
        let name = if self.op == "call" { self.stage_name() } else { self.op.clone() };
        format!("{name}({})", operands.join(", "))
    }
}
