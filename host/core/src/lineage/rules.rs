//! For each kind of node, the rule that derives its output from the facts about its inputs.

use std::iter::repeat;

use super::{Entity, Fact, Published, Publisher, Signal, Step, Values};
use crate::{Failure, FailureKind, Fate, NodeId, Op};

impl<S: Values> Publisher<'_, S> {
    /// Advances a step if enough of its inputs have settled. Evaluating it again is harmless.
    pub(super) fn evaluate(&mut self, node: NodeId, entity: Entity) -> Published {
        let (plan, step) = (self.plan, self.tree.step(self.plan, node, entity));
        if step.is_closed() || step == Step::Dispatched {
            return Ok(());
        }
        let fact = match plan[node].op {
            Op::Call(call) => match self.blocker(node, entity, &plan[call].optional) {
                Some(fact) => fact,
                None => {
                    self.tree.set_step(plan, node, entity, Step::Dispatched);
                    self.scratch.signals.push(Signal::Ready(call, entity));
                    return Ok(());
                }
            },
            Op::Expand(child) => match self.blocker(node, entity, &[]) {
                Some(fact) => fact,
                None => return self.expand(node, child, entity),
            },
            Op::Filter => {
                self.blocker(node, entity, &[]).unwrap_or_else(|| self.filter(node, entity))
            }
            Op::Tolerate => self.tolerate(node, entity),
            Op::Broadcast => {
                let parent = self.tree.parent(plan[node].domain, entity);
                let fact = self.input(node, 0, parent);
                fact.cause().map_or_else(|| fact.clone(), Fact::Suppressed)
            }
            Op::Select => self.select(node, entity),
            Op::Reduce => self.reduce(node, entity, step),
        };
        let fate = match fact {
            Fact::Pending => return Ok(()),
            Fact::Present(_) | Fact::Freed => return self.seal(node, entity, Fate::Done, [fact]),
            Fact::Dropped => Fate::Dropped,
            Fact::Failed(_) => Fate::Failed,
            Fact::Suppressed(_) => Fate::Suppressed,
        };
        self.seal(node, entity, fate, repeat(fact))
    }

    /// Tells a reduce that `child` has settled. A failed or suppressed child suppresses it at once.
    pub(super) fn gather(&mut self, node: NodeId, child: Entity) -> Published {
        let plan = self.plan;
        let parent = self.tree.parent(plan[plan[node].inputs[0]].domain, child);
        if let Some(cause) = self.input(node, 0, child).cause() {
            return self.seal(node, parent, Fate::Suppressed, [Fact::Suppressed(cause)]);
        }
        let settled = match self.tree.step(plan, node, parent) {
            Step::Open => 1,
            Step::Gathering(settled) => settled + 1,
            _ => return Ok(()),
        };
        self.tree.set_step(plan, node, parent, Step::Gathering(settled));
        self.evaluate(node, parent)
    }

    /// Records that a primitive was given a value it cannot use.
    pub(super) fn misuse(&mut self, node: NodeId, entity: Entity, cause: String) -> Fact<S::Value> {
        let node = &self.plan[node];
        let failure = Failure::new(node.op.name(), FailureKind::Flow, cause);
        Fact::Failed(self.record(node.domain, entity, failure))
    }

    pub(super) fn input(&self, node: NodeId, position: usize, entity: Entity) -> &Fact<S::Value> {
        self.tree.fact(self.plan, self.plan[node].inputs[position], entity)
    }

    /// The output of a step that cannot run, or `None` if it can. A failed input suppresses it at
    /// once. A dropped input leaves it pending until the others settle, since one may yet fail.
    fn blocker(&self, node: NodeId, entity: Entity, optional: &[bool]) -> Option<Fact<S::Value>> {
        let (mut pending, mut dropped) = (false, false);
        for position in 0..self.plan[node].inputs.len() {
            match self.input(node, position, entity) {
                Fact::Failed(cause) | Fact::Suppressed(cause) => {
                    return Some(Fact::Suppressed(*cause));
                }
                Fact::Pending => pending = true,
                Fact::Dropped => dropped |= optional.get(position) != Some(&true),
                Fact::Present(_) | Fact::Freed => {}
            }
        }
        if pending { Some(Fact::Pending) } else { dropped.then_some(Fact::Dropped) }
    }

    fn filter(&mut self, node: NodeId, entity: Entity) -> Fact<S::Value> {
        match self.input(node, 1, entity).value().and_then(|mask| self.values.as_bool(mask)) {
            Some(true) => self.input(node, 0, entity).clone(),
            Some(false) => Fact::Dropped,
            None => {
                let mask = &self.plan[self.plan[node].inputs[1]].name;
                self.misuse(node, entity, format!("the mask `{mask}` is not a boolean"))
            }
        }
    }

    fn tolerate(&mut self, node: NodeId, entity: Entity) -> Fact<S::Value> {
        let fact = self.input(node, 0, entity);
        let Some(cause) = fact.cause() else { return fact.clone() };
        self.tree.failures[cause.0 as usize].tolerated = true;
        Fact::Dropped
    }

    fn select(&mut self, node: NodeId, entity: Entity) -> Fact<S::Value> {
        let (value, members) = (self.input(node, 0, entity), self.input(node, 1, entity));
        let decisive = if members.value().is_some() { value } else { members };
        if members.value().is_none() || !matches!(value, Fact::Dropped) {
            return decisive.clone();
        }
        let name = |position: usize| &self.plan[self.plan[node].inputs[position]].name;
        let cause =
            format!("`{}` is dropped for a child that `{}` makes a member", name(0), name(1));
        self.misuse(node, entity, cause)
    }

    fn reduce(&self, node: NodeId, parent: Entity, step: Step) -> Fact<S::Value> {
        let plan = self.plan;
        let Some(expansion) = plan.gathered_expansion(node) else { return Fact::Pending };
        match self.tree.fact(plan, expansion, parent) {
            Fact::Present(_) | Fact::Freed => {}
            other => return other.cause().map_or_else(|| other.clone(), Fact::Suppressed),
        }
        let children = self.tree.children(plan, plan[plan[node].inputs[0]].domain, parent);
        if !children.is_empty() && step != Step::Gathering(children.end - children.start) {
            return Fact::Pending;
        }
        let kept: Vec<_> =
            children.filter_map(|child| self.input(node, 0, child).value().cloned()).collect();
        Fact::Present(self.values.list(&kept))
    }
}
