//! Checks each step of a flow as it is added.

use super::{
    Call, CallId, Domain, DomainId, Node, NodeId, Op, Plan, Port, PortId, Shape, Sink, Stage,
};
use crate::diagnostic::Diagnostic;

/// Why the builder refused a step. Labels give operands by position; `like` and `members` are last.
pub type PlanError = Diagnostic<usize>;

/// One input of a Call.
#[derive(Clone, Copy, Debug)]
pub struct Argument {
    port: PortId,
    optional: bool,
}

impl Argument {
    /// The Call runs even where `port` is dropped.
    pub fn optional(port: PortId) -> Self {
        Self { port, optional: true }
    }
}

impl From<PortId> for Argument {
    fn from(port: PortId) -> Self {
        Self { port, optional: false }
    }
}

/// Builds a [`Plan`] from the primitives of flow text. A Port is valid only in its own builder.
#[derive(Debug)]
pub struct PlanBuilder {
    plan: Plan,
}

impl Default for PlanBuilder {
    fn default() -> Self {
        let plan = Plan {
            domains: vec![Domain::default()],
            ports: Vec::new(),
            nodes: Vec::new(),
            calls: Vec::new(),
            sources: Vec::new(),
            sinks: Vec::new(),
        };
        Self { plan }
    }
}

impl PlanBuilder {
    pub fn source(&mut self, name: &str) -> PortId {
        let port = self.add_port(name.to_owned(), DomainId::ROOT, Shape::Any, None);
        self.plan.sources.push(port);
        port
    }

    pub fn sink(&mut self, name: &str, port: PortId) {
        self.plan.sinks.push(Sink { name: name.to_owned(), port });
    }

    /// Sets what messages and plans call `port`.
    pub fn name(&mut self, port: PortId, name: &str) {
        name.clone_into(&mut self.plan.ports[port.index()].name);
    }

    pub fn call(
        &mut self,
        name: &str,
        stage: &Stage,
        arguments: &[Argument],
    ) -> Result<Vec<PortId>, PlanError> {
        let inputs: Vec<_> = arguments.iter().map(|argument| argument.port).collect();
        let domain = self.shared_domain(name, &inputs)?;
        if inputs.len() != stage.inputs.len() {
            let wanted: Vec<_> = stage.inputs.iter().map(|port| port.name.as_str()).collect();
            let plural = if wanted.len() == 1 { "" } else { "s" };
            let (takes, given) = (format!("{} input{plural}", wanted.len()), inputs.len());
            return Err(PlanError::new(format!("`{name}` takes {takes}, but is given {given}"))
                .help(format!("call it as `{name}({})`", wanted.join(", "))));
        }
        for (position, (argument, wanted)) in arguments.iter().zip(&stage.inputs).enumerate() {
            self.expect_shape(name, position, argument.port, wanted.shape)?;
            if argument.optional && !wanted.optional {
                return Err(PlanError::new(format!("`{name}` cannot run without this input"))
                    .label(position, format!("the stage requires `{}`", wanted.name))
                    .help("remove `optional`, or make the input optional in the stage"));
            }
        }

        let earlier_uses = self.plan.calls.iter().filter(|call| call.stage == name).count();
        let call = CallId(self.plan.calls.len() as u32);
        self.plan.calls.push(Call {
            name: match earlier_uses {
                0 => name.to_owned(),
                _ => format!("{name}#{}", earlier_uses + 1),
            },
            stage: name.to_owned(),
            node: NodeId(self.plan.nodes.len() as u32),
            options: stage.options.clone(),
            optional: arguments.iter().map(|argument| argument.optional).collect(),
            upstream: Vec::new(),
            downstream: Vec::new(),
        });
        let shapes: Vec<_> = stage.outputs.iter().map(|port| port.shape).collect();
        Ok(self.add_node(Op::Call(call), domain, inputs, &shapes))
    }

    /// Makes one child Domain from `lists`, which must be equally long when the flow runs.
    /// Expanding the same lists again returns the same Ports.
    pub fn expand(&mut self, lists: &[PortId]) -> Result<Vec<PortId>, PlanError> {
        let domain = self.shared_domain("expand", lists)?;
        for (position, list) in lists.iter().enumerate() {
            self.expect_shape("expand", position, *list, Shape::List)?;
        }
        let same = |node: &&Node| matches!(node.op, Op::Expand(_)) && node.inputs == lists;
        if let Some(node) = self.plan.nodes.iter().find(same) {
            return Ok(node.outputs.clone());
        }

        let child = DomainId(self.plan.domains.len() as u32);
        let expand = Some(NodeId(self.plan.nodes.len() as u32));
        let expansion = Some(self.add_port(String::new(), domain, Shape::Any, expand));
        self.plan.domains.push(Domain { expand, expansion, ..Domain::default() });
        Ok(self.add_node(Op::Expand(child), domain, lists.to_vec(), &vec![Shape::Any; lists.len()]))
    }

    pub fn filter(&mut self, value: PortId, mask: PortId) -> Result<PortId, PlanError> {
        let domain = self.shared_domain("filter", &[value, mask])?;
        self.expect_shape("filter", 1, mask, Shape::Boolean)?;
        Ok(self.pass_on(Op::Filter, domain, vec![value, mask]))
    }

    /// Turns failed and suppressed into dropped.
    pub fn tolerate(&mut self, value: PortId) -> PortId {
        self.pass_on(Op::Tolerate, self.plan[value].domain, vec![value])
    }

    pub fn broadcast(&mut self, value: PortId, like: PortId) -> Result<PortId, PlanError> {
        let (from, to) = (self.plan[value].domain, self.plan[like].domain);
        if !self.is_at_or_above(from, to) {
            let error = PlanError::new("`broadcast` only goes down, from a parent to its children")
                .label(0, self.one_for_each(from))
                .label(1, self.one_for_each(to));
            return Err(error.help(self.how_to_meet(value, like)));
        }
        let below: Vec<_> = self.plan.lineage_of(to).take_while(|domain| *domain != from).collect();
        let step = |port, domain: &DomainId| self.pass_on(Op::Broadcast, *domain, vec![port]);
        Ok(below.iter().rev().fold(value, step))
    }

    /// Gathers the children whose `members` (by default the first value) is present.
    pub fn reduce(
        &mut self,
        values: &[PortId],
        members: Option<PortId>,
    ) -> Result<Vec<PortId>, PlanError> {
        let operands: Vec<_> = values.iter().copied().chain(members).collect();
        let domain = self.shared_domain("reduce", &operands)?;
        let Some(parent) = self.plan.parent_of(domain) else {
            return Err(PlanError::new("`reduce` has no children to gather")
                .label(0, "already one for each input")
                .help("`reduce` undoes an `expand`: use the Port as it is"));
        };
        let members = members.unwrap_or(operands[0]);
        let gather = |&value: &PortId| {
            let kept = match value == members {
                true => value,
                false => self.pass_on(Op::Select, domain, vec![value, members]),
            };
            self.add_node(Op::Reduce, parent, vec![kept], &[Shape::List])[0]
        };
        Ok(values.iter().map(gather).collect())
    }

    pub fn finish(mut self) -> Result<Plan, PlanError> {
        if self.plan.sources.is_empty() {
            return Err(PlanError::new("the pipeline has no source")
                .help("name a Port for the inputs, as in `port = \"pdf\"` under `[source]`"));
        }
        if self.plan.sinks.is_empty() {
            return Err(PlanError::new("the pipeline has no sink, so it would write nothing")
                .help("add a `[sinks.NAME]` table that names a Port"));
        }
        self.plan.link();
        Ok(self.plan)
    }

    fn shared_domain(&self, what: &str, operands: &[PortId]) -> Result<DomainId, PlanError> {
        let Some(&first) = operands.first() else {
            return Err(PlanError::new(format!("`{what}` has no input, so it has no Domain"))
                .help(format!("pass it a Port: `{what}(port)`")));
        };
        let domain = self.plan[first].domain;
        match operands.iter().position(|port| self.plan[*port].domain != domain) {
            None => Ok(domain),
            Some(odd) => Err(PlanError::new(format!("`{what}` mixes two Domains"))
                .label(0, self.one_for_each(domain))
                .label(odd, self.one_for_each(self.plan[operands[odd]].domain))
                .help(self.how_to_meet(first, operands[odd]))),
        }
    }

    fn expect_shape(
        &self,
        what: &str,
        position: usize,
        port: PortId,
        wanted: Shape,
    ) -> Result<(), PlanError> {
        let shape = self.plan[port].shape;
        if shape.fits(wanted) {
            return Ok(());
        }
        let wanted = wanted.noun();
        Err(PlanError::new(format!("`{what}` needs {wanted} here"))
            .label(position, format!("this is {}", shape.noun()))
            .help(format!("pass it through a stage that returns {wanted}")))
    }

    fn is_at_or_above(&self, upper: DomainId, lower: DomainId) -> bool {
        self.plan.lineage_of(lower).any(|domain| domain == upper)
    }

    fn one_for_each(&self, domain: DomainId) -> String {
        match domain {
            DomainId::ROOT => "one for each input".to_owned(),
            _ => format!("one for each of `{}`", self.plan.domain_name(domain)),
        }
    }

    /// Advice on how to bring two Ports into one Domain.
    fn how_to_meet(&self, one: PortId, other: PortId) -> String {
        let (one, other) = (&self.plan[one], &self.plan[other]);
        for (upper, lower) in [(one, other), (other, one)] {
            if self.is_at_or_above(upper.domain, lower.domain) {
                let (upper, lower) = (&upper.name, &lower.name);
                return format!(
                    "gather the children with `reduce({lower})`, \
                     or hand the parent down with `broadcast({upper}, like={lower})`"
                );
            }
        }
        format!(
            "`{}` and `{}` come from separate expansions: expand the lists together, \
             as in `a, b = expand(xs, ys)`, or `reduce` each first",
            one.name, other.name
        )
    }

    /// Adds a node whose one output is its first input, where it is present.
    fn pass_on(&mut self, op: Op, domain: DomainId, inputs: Vec<PortId>) -> PortId {
        let shape = self.plan[inputs[0]].shape;
        self.add_node(op, domain, inputs, &[shape])[0]
    }

    fn add_node(
        &mut self,
        op: Op,
        domain: DomainId,
        inputs: Vec<PortId>,
        shapes: &[Shape],
    ) -> Vec<PortId> {
        let node = NodeId(self.plan.nodes.len() as u32);
        let mut outputs = Vec::new();
        for (position, shape) in shapes.iter().enumerate() {
            let operand = |position: usize| &self.plan[inputs[position]].name;
            let (name, home) = match op {
                Op::Call(call) => (format!("{}(…)", self.plan[call].name), domain),
                Op::Expand(child) => (format!("expand({})", operand(position)), child),
                Op::Select => (operand(0).clone(), domain),
                _ => (format!("{}({})", op.name(), operand(0)), domain),
            };
            outputs.push(self.add_port(name, home, *shape, Some(node)));
        }
        let siblings = &mut self.plan.domains[domain.index()].nodes;
        let slot = siblings.len();
        siblings.push(node);
        self.plan.nodes.push(Node {
            op,
            domain,
            inputs,
            outputs: outputs.clone(),
            live: false,
            slot,
        });
        outputs
    }

    fn add_port(
        &mut self,
        name: String,
        domain: DomainId,
        shape: Shape,
        producer: Option<NodeId>,
    ) -> PortId {
        let port = PortId(self.plan.ports.len() as u32);
        let siblings = &mut self.plan.domains[domain.index()].ports;
        let slot = siblings.len();
        siblings.push(port);
        let consumers = Vec::new();
        self.plan.ports.push(Port {
            name,
            domain,
            shape,
            producer,
            slot,
            consumers,
            holds: 0,
            watchers: Vec::new(),
        });
        port
    }
}
