//! Generates random programs that the flow compiler accepts.
//!
//! Each step applies a Call or a primitive to Ports that already exist. The generator tracks each
//! Port's Domain and whether it is boolean, so that operands always fit.

use fastrand::Rng;

use crate::program::{Node, Program, StageConfig};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Bool,
    Other,
}

#[derive(Clone)]
struct Port {
    name: String,
    domain: usize,
    kind: Kind,
}

struct Generator<'a> {
    rng: &'a mut Rng,
    program: Program,
    ports: Vec<Port>,
    /// The parent of each Domain.
    parents: Vec<Option<usize>>,
}

const MAX_DEPTH: usize = 3;

pub fn program(rng: &mut Rng) -> Program {
    let mut generator =
        Generator { rng, program: Program::default(), ports: Vec::new(), parents: vec![None] };
    for _ in 0..generator.rng.usize(1..=2) {
        let source = generator.port(0, Kind::Other);
        generator.program.sources.push(source.name);
    }
    for _ in 0..generator.rng.usize(2..16) {
        generator.step();
    }
    for _ in 0..generator.rng.usize(1..=3) {
        let mut port = generator.recent();
        while generator.parents[port.domain].is_some() && generator.rng.u8(..8) > 0 {
            port = generator.reduce(port);
        }
        generator.program.outputs.push(port.name);
    }
    generator.program
}

impl Generator<'_> {
    fn step(&mut self) {
        let port = self.recent();
        match self.rng.u8(..12) {
            0..=2 => {
                let emit: Vec<_> = (0..self.rng.usize(1..=2)).map(|_| self.scalar()).collect();
                self.call(port, &emit);
            }
            3..=5 if self.ancestors(port.domain).len() < MAX_DEPTH => self.expand(port),
            6 | 7 => {
                let mask = self.find(port.domain, |kind| kind == Kind::Bool);
                let mask = mask.unwrap_or_else(|| self.call(port.clone(), &["bool"]).remove(0));
                let node = Node { mask: Some(mask.name), ..node("filter", &[&port]) };
                self.push(node, port.domain, &[port.kind]);
            }
            8 if port.domain > 0 => {
                let above = self.ancestors(port.domain);
                let domain = above[self.rng.usize(..above.len())];
                let value = self.find(domain, |_| true).unwrap();
                let node = Node { like: Some(port.name), ..node("broadcast", &[&value]) };
                self.push(node, port.domain, &[value.kind]);
            }
            9 | 10 if port.domain > 0 => drop(self.reduce(port)),
            _ => drop(self.push(node("tolerate", &[&port]), port.domain, &[port.kind])),
        }
    }

    fn scalar(&mut self) -> &'static str {
        if self.rng.bool() { "int" } else { "bool" }
    }

    fn call(&mut self, first: Port, emit: &[&str]) -> Vec<Port> {
        let mut call = node("call", &[&first]);
        for _ in 0..self.rng.usize(..3) {
            call.inputs.extend(self.find(first.domain, |_| true).map(|port| port.name));
        }
        call.optional = (0..call.inputs.len()).filter(|_| self.rng.u8(..4) == 0).collect();
        let mut odds =
            |one_in: u8| if self.rng.u8(..one_in) == 0 { self.rng.u32(4..24) } else { 0 };
        let (record, group) = (odds(4), odds(6));
        let (salt, k) = (self.rng.u32(..1000), self.rng.u32(2..7));
        call.stage = StageConfig {
            emit: emit.iter().map(ToString::to_string).collect(),
            salt,
            k,
            record,
            group,
        };
        let kind = |emit: &&str| if *emit == "bool" { Kind::Bool } else { Kind::Other };
        self.push(call, first.domain, &emit.iter().map(kind).collect::<Vec<_>>())
    }

    fn expand(&mut self, port: Port) {
        let emit = &["ints", "bools"][..self.rng.usize(1..=2)];
        let lists = self.call(port.clone(), emit);
        self.parents.push(Some(port.domain));
        let node = node("expand", &lists.iter().collect::<Vec<_>>());
        self.push(node, self.parents.len() - 1, &[Kind::Other, Kind::Bool][..lists.len()]);
    }

    fn reduce(&mut self, port: Port) -> Port {
        let mut reduce = node("reduce", &[&port]);
        if self.rng.u8(..4) == 0 {
            reduce.inputs.extend(self.find(port.domain, |_| true).map(|port| port.name));
        }
        if self.rng.u8(..4) == 0 {
            reduce.members = self.find(port.domain, |_| true).map(|port| port.name);
        }
        let kinds = vec![Kind::Other; reduce.inputs.len()];
        self.push(reduce, self.parents[port.domain].unwrap(), &kinds).remove(0)
    }

    /// Picks a Port, usually one of the two newest, so that flows grow deep as well as wide.
    fn recent(&mut self) -> Port {
        let reach = if self.rng.u8(..4) == 0 { self.ports.len() } else { self.ports.len().min(2) };
        self.ports[self.ports.len() - 1 - self.rng.usize(..reach)].clone()
    }

    fn find(&mut self, domain: usize, fits: impl Fn(Kind) -> bool) -> Option<Port> {
        let found: Vec<_> =
            self.ports.iter().filter(|port| port.domain == domain && fits(port.kind)).collect();
        self.rng.choice(found).cloned()
    }

    fn ancestors(&self, domain: usize) -> Vec<usize> {
        std::iter::successors(self.parents[domain], |domain| self.parents[*domain]).collect()
    }

    fn push(&mut self, mut node: Node, domain: usize, kinds: &[Kind]) -> Vec<Port> {
        let ports: Vec<_> = kinds.iter().map(|kind| self.port(domain, *kind)).collect();
        node.out = ports.iter().map(|port| port.name.clone()).collect();
        self.program.nodes.push(node);
        ports
    }

    fn port(&mut self, domain: usize, kind: Kind) -> Port {
        self.ports.push(Port { name: format!("p{}", self.ports.len()), domain, kind });
        self.ports[self.ports.len() - 1].clone()
    }
}

fn node(op: &str, inputs: &[&Port]) -> Node {
    let inputs = inputs.iter().map(|port| port.name.clone()).collect();
    Node { op: op.to_owned(), inputs, ..Node::default() }
}
