//! Reads a whole tree: the results of a settled input, or what survives the loss of a worker.

use std::collections::BTreeSet;

use super::{Cause, Fact, Memory, Step, Tree};
use crate::{DomainId, Fate, Finished, InputId, Op, Outcome, Output, Plan, PortId, Span, Status};

impl<V: Clone> Tree<V> {
    pub fn finish(self, plan: &Plan, input: InputId) -> Finished<V> {
        let mut fatal = BTreeSet::new();
        let outputs: Vec<_> =
            plan.sinks().iter().map(|sink| self.output(plan, sink.port, &mut fatal)).collect();
        let status = if !fatal.is_empty() {
            Status::Failed
        } else if outputs.iter().all(|output| output.outcome == Outcome::Dropped) {
            Status::Dropped
        } else {
            Status::Done
        };
        let (history, child_counts) = (self.history(plan), self.child_counts(plan));

        let mut failures: Vec<_> =
            (0..).map(|cause| fatal.contains(&Cause(cause))).zip(self.failures).collect();
        failures.sort_by(|(a_fatal, a), (b_fatal, b)| {
            (b_fatal, &a.ordinals).cmp(&(a_fatal, &b.ordinals))
        });
        for (fatal, failure) in &mut failures {
            failure.tolerated = !*fatal && (failure.tolerated || status != Status::Failed);
        }
        let failures = failures.into_iter().map(|(_, failure)| failure).collect();
        Finished { input, status, outputs, failures, history, child_counts }
    }

    pub fn holds_any(&self, test: impl Fn(&V) -> bool) -> bool {
        let items = self.levels.iter().flat_map(|level| &level.items);
        let remembered = self.memory.values().flatten().flatten();
        items.filter_map(|item| item.fact.value()).chain(remembered).any(test)
    }

    /// The results to keep when the input restarts: Grains whose outputs are all still held and not
    /// `lost`. Failures are kept too, or two Grains that kill workers could restart it for ever.
    pub fn survivors(mut self, plan: &Plan, lost: impl Fn(&V) -> bool) -> Memory<V> {
        let mut memory = std::mem::take(&mut self.memory);
        for (call, node) in plan.calls().map(|(id, call)| (id, &plan[call.node])) {
            for entity in self.entities(node.domain) {
                let held = |port: &PortId| self.fact(plan, *port, entity).value().cloned();
                if let Some(outputs) = node.outputs.iter().map(held).collect() {
                    memory.insert((call, self.ordinals(plan, node.domain, entity)), Ok(outputs));
                }
            }
            for failure in self.failures.iter().filter(|failure| failure.call == plan[call].name) {
                memory.insert((call, failure.ordinals.clone()), Err(failure.clone()));
            }
        }
        memory.retain(|_, ending| !ending.iter().flatten().any(&lost));
        memory
    }

    /// The values that the sinks may be given.
    pub fn results(&self, plan: &Plan) -> impl Iterator<Item = &V> {
        plan.sinks().iter().flat_map(move |sink| {
            let entities = self.entities(plan[sink.port].domain);
            entities.filter_map(move |entity| self.fact(plan, sink.port, entity).value())
        })
    }

    fn output(&self, plan: &Plan, port: PortId, fatal: &mut BTreeSet<Cause>) -> Output<V> {
        let domain = plan[port].domain;
        let facts = |port: PortId| {
            self.entities(plan[port].domain).map(move |entity| self.fact(plan, port, entity))
        };
        let expansions = || plan.lineage_of(domain).filter_map(|domain| plan[domain].expansion);
        let causes: Vec<_> =
            expansions().chain([port]).flat_map(facts).filter_map(Fact::cause).collect();

        let top = self.fact(plan, expansions().last().unwrap_or(port), 0);
        let outcome = match top.outcome() {
            Some(outcome) if causes.is_empty() || domain == DomainId::ROOT => outcome,
            _ => Outcome::Suppressed,
        };
        fatal.extend(causes);

        let mut rows = Vec::new();
        if outcome == Outcome::Present {
            for (entity, fact) in (0..).zip(facts(port)) {
                rows.extend(
                    fact.value().map(|value| (self.ordinals(plan, domain, entity), value.clone())),
                );
            }
            rows.sort_by(|(a, _), (b, _)| a.cmp(b));
        }
        Output { outcome, rows }
    }

    fn history(&self, plan: &Plan) -> Vec<Span> {
        let mut spans: Vec<Span> = Vec::new();
        for (call, node) in plan.calls().map(|(id, call)| (id, call.node)) {
            let domain = plan[node].domain;
            for (entity, origin) in (0..).zip(&self.levels[domain.index()].origins) {
                let fate = match self.step(plan, node, entity) {
                    Step::Closed(fate) => fate,
                    _ => Fate::Unneeded,
                };
                match spans.last_mut() {
                    Some(span) if origin.ordinal > 0 && span.fate == fate => span.count += 1,
                    _ => spans.push(Span {
                        call,
                        first: self.ordinals(plan, domain, entity),
                        count: 1,
                        fate,
                    }),
                }
            }
        }
        spans.sort_by(|a, b| (a.call, &a.first).cmp(&(b.call, &b.first)));
        spans
    }

    fn child_counts(&self, plan: &Plan) -> Vec<(DomainId, u32)> {
        let mut counts = Vec::new();
        for (id, node) in plan.nodes() {
            let Op::Expand(domain) = node.op else { continue };
            for parent in self.entities(node.domain) {
                if let Step::Expanded { count, .. } = self.step(plan, id, parent) {
                    counts.push((domain, count));
                }
            }
        }
        counts
    }
}
