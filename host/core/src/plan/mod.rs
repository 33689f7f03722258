//! The compiled form of a flow: a tree of Domains, and nodes joined by Ports.
//!
//! [`PlanBuilder`] checks each step and breaks it into simple [`Op`]s, so that the lineage needs
//! one short rule for each: a broadcast over two levels becomes two nodes, for example. A finished
//! plan never changes, and lists every node after those whose outputs it reads.

mod builder;
mod link;
mod stage;

use std::ops::Index;

pub use builder::{Argument, PlanBuilder, PlanError};
pub use stage::{CallOptions, Reservation, Shape, Stage, StagePort};

macro_rules! id {
    ($id:ident, $table:ident, $row:ty) => {
        #[doc = concat!("The index of a [`", stringify!($row), "`] in its [`Plan`].")]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $id(pub(crate) u32);

        impl $id {
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl Index<$id> for Plan {
            type Output = $row;

            #[inline]
            fn index(&self, id: $id) -> &$row {
                &self.$table[id.index()]
            }
        }

        impl Plan {
            /// In dependency order.
            pub fn $table(
                &self,
            ) -> impl DoubleEndedIterator<Item = ($id, &$row)> + ExactSizeIterator {
                self.$table.iter().enumerate().map(|(index, row)| ($id(index as u32), row))
            }
        }
    };
}

id!(DomainId, domains, Domain);
id!(PortId, ports, Port);
id!(NodeId, nodes, Node);
id!(CallId, calls, Call);

impl DomainId {
    /// The Domain of the inputs.
    pub const ROOT: Self = Self(0);
}

#[derive(Clone, Debug)]
pub struct Plan {
    domains: Vec<Domain>,
    ports: Vec<Port>,
    nodes: Vec<Node>,
    calls: Vec<Call>,
    sources: Vec<PortId>,
    sinks: Vec<Sink>,
}

impl Plan {
    pub fn sources(&self) -> &[PortId] {
        &self.sources
    }

    pub fn sinks(&self) -> &[Sink] {
        &self.sinks
    }

    /// `domain`, then each ancestor up to the root.
    pub fn lineage_of(&self, domain: DomainId) -> impl Iterator<Item = DomainId> {
        std::iter::successors(Some(domain), |domain| self.parent_of(*domain))
    }

    #[inline]
    pub fn parent_of(&self, domain: DomainId) -> Option<DomainId> {
        self[domain].expand.map(|expand| self[expand].domain)
    }

    #[inline]
    pub fn domain_of(&self, call: CallId) -> DomainId {
        self[self[call].node].domain
    }

    /// The name for messages: that of a child Domain's first Port, or "input" for the root.
    pub fn domain_name(&self, domain: DomainId) -> &str {
        match self[domain].expand {
            Some(expand) => &self[self[expand].outputs[0]].name,
            None => "input",
        }
    }
}

/// A level of the hierarchy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Domain {
    /// The node that makes its Entities; the root has none.
    pub expand: Option<NodeId>,
    /// A hidden Port of the parent Domain, whose Item says whether the Expansion succeeded.
    pub(crate) expansion: Option<PortId>,
    pub(crate) ports: Vec<PortId>,
    pub(crate) nodes: Vec<NodeId>,
    /// The live broadcasts into this Domain, and reduces out of it.
    pub(crate) broadcasts: Vec<NodeId>,
    pub(crate) reduces: Vec<NodeId>,
}

/// An edge of the flow.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Port {
    pub name: String,
    pub domain: DomainId,
    pub shape: Shape,
    pub producer: Option<NodeId>,
    /// Its index among the Ports of its Domain.
    pub(crate) slot: usize,
    pub(crate) consumers: Vec<NodeId>,
    /// The reference count that each of its Items starts with: one for each use by a node or sink.
    pub(crate) holds: u32,
    /// The sinks that read it or, if it is a Domain's `expansion`, read a Port in or below that.
    pub(crate) watchers: Vec<usize>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    pub op: Op,
    /// The node is evaluated once for each Entity of this Domain.
    pub domain: DomainId,
    pub inputs: Vec<PortId>,
    pub outputs: Vec<PortId>,
    /// Whether any sink depends on it. Other nodes never run.
    pub live: bool,
    /// Its index among the nodes of its Domain.
    pub(crate) slot: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Op {
    Call(CallId),
    /// Makes one Entity of the given child Domain for each element of its input lists.
    Expand(DomainId),
    /// Takes a value and a mask, and drops the value where the mask is false.
    Filter,
    Tolerate,
    /// Copies a parent's value to each of its children.
    Broadcast,
    /// Takes a value and `members`, and keeps the value where `members` is present, for a reduce.
    Select,
    /// Gathers the present values of a parent's children into a list.
    Reduce,
}

impl Op {
    /// The word that a flow uses for it.
    pub fn name(self) -> &'static str {
        match self {
            Op::Call(_) => "call",
            Op::Expand(_) => "expand",
            Op::Filter => "filter",
            Op::Tolerate => "tolerate",
            Op::Broadcast => "broadcast",
            Op::Select | Op::Reduce => "reduce",
        }
    }
}

/// One configured use of a stage.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Call {
    /// The stage's name; later uses of one stage are `name#2` and so on.
    pub name: String,
    pub stage: String,
    pub node: NodeId,
    pub options: CallOptions,
    /// For each input, whether the Call runs when it is dropped.
    pub optional: Vec<bool>,
    /// Every Call whose results this one waits for, however indirectly.
    pub(crate) upstream: Vec<CallId>,
    pub(crate) downstream: Vec<CallId>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sink {
    pub name: String,
    pub port: PortId,
}
