//! Analyses a finished plan: which nodes are live, who reads each Port, and how Calls depend.

use std::collections::BTreeSet;

use super::{CallId, NodeId, Op, Plan, PortId};

impl Plan {
    pub(super) fn link(&mut self) {
        for sink in 0..self.sinks.len() {
            for port in self.watched_by(sink).collect::<Vec<_>>() {
                self.ports[port.index()].watchers.push(sink);
                self.ports[port.index()].holds += 1;
            }
        }
        // Consumers come after producers, so one backward pass settles liveness.
        for node in (0..self.nodes.len() as u32).rev().map(NodeId) {
            if self.wanted_ports(node).iter().any(|port| self[*port].holds > 0) {
                self.mark_live(node);
            }
        }
        for port in &mut self.ports {
            port.consumers.reverse();
            port.consumers.dedup();
        }
        self.order_calls();
    }

    /// `node` needs to run only while something still needs one of these Ports.
    #[inline]
    pub(crate) fn wanted_ports(&self, node: NodeId) -> &[PortId] {
        match self[node].op {
            Op::Expand(child) => self[child].expansion.as_slice(),
            _ => &self[node].outputs,
        }
    }

    /// The Expansion whose children a reduce gathers.
    #[inline]
    pub(crate) fn gathered_expansion(&self, node: NodeId) -> Option<PortId> {
        let node = &self[node];
        (node.op == Op::Reduce).then(|| self[self[node.inputs[0]].domain].expansion).flatten()
    }

    /// A sink's Port, and the Expansions on the way down to it.
    pub(crate) fn watched_by(&self, sink: usize) -> impl Iterator<Item = PortId> {
        let port = self.sinks[sink].port;
        self.lineage_of(self[port].domain).filter_map(|domain| self[domain].expansion).chain([port])
    }

    fn mark_live(&mut self, node: NodeId) {
        self.nodes[node.index()].live = true;
        for port in self[node].inputs.clone().into_iter().chain(self.gathered_expansion(node)) {
            let port = &mut self.ports[port.index()];
            port.holds += 1;
            port.consumers.push(node);
        }
        let (own, inputs) = (self[node].domain, self[self[node].inputs[0]].domain);
        match self[node].op {
            Op::Broadcast => self.domains[own.index()].broadcasts.push(node),
            Op::Reduce => self.domains[inputs.index()].reduces.push(node),
            _ => {}
        }
    }

    fn order_calls(&mut self) {
        let mut before: Vec<BTreeSet<CallId>> = Vec::new();
        for node in &self.nodes {
            let producers = node.inputs.iter().filter_map(|port| self[*port].producer);
            let mut calls = BTreeSet::new();
            for earlier in producers.chain(self[node.domain].expand) {
                calls.extend(&before[earlier.index()]);
                if let Op::Call(call) = self[earlier].op {
                    calls.insert(call);
                }
            }
            before.push(calls);
        }
        for call in (0..self.calls.len() as u32).map(CallId) {
            for &earlier in &before[self[call].node.index()] {
                self.calls[call.index()].upstream.push(earlier);
                self.calls[earlier.index()].downstream.push(call);
            }
        }
    }
}
