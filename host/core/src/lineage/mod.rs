//! Tracks one input's progress. Its [`Tree`] has an Item for each Port and Entity, and a *step*
//! for each node and Entity. An Item is pending until a *fact* settles it: a value, a drop or a
//! failure. The [`Publisher`] records each fact, evaluates the steps that read it, and emits a
//! [`Signal`] for the dispatcher when a Grain becomes ready or is sealed. A fact is never revised.
//!
//! Each Item counts the steps and sinks that still need it: its *holds*. A step releases its holds
//! when it closes. At zero the Item's value is freed, and a step that would only produce unneeded
//! Items is cancelled, which releases that step's inputs in turn.

mod expand;
mod fact;
mod harvest;
mod rules;

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

pub(crate) use fact::Cause;
pub use fact::Contradiction;
use fact::Fact;

use crate::{
    CallId, DomainId, Failure, FailureKind, Fate, Inputs, NodeId, Op, Ordinals, Outputs, Plan,
    PortId,
};

/// The operations on values that `expand`, `filter` and `reduce` need.
pub trait Values {
    type Value: Clone;

    fn as_bool(&self, value: &Self::Value) -> Option<bool>;
    fn list_len(&self, value: &Self::Value) -> Option<usize>;
    /// Only called where [`Values::list_len`] answers, and must agree with it.
    fn elements(&self, list: &Self::Value) -> Vec<Self::Value>;
    fn list(&self, items: &[Self::Value]) -> Self::Value;
}

/// The outputs of a Grain that ran earlier, and so need not run again.
#[derive(Clone, Debug)]
pub struct Recalled<V> {
    pub call: CallId,
    pub ordinals: Ordinals,
    pub outputs: Vec<V>,
}

/// An Entity's index among those of its input and Domain. Siblings are consecutive.
pub(crate) type Entity = u32;

/// A change to a Grain, which the scheduler passes on to the dispatcher.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Signal {
    Ready(CallId, Entity),
    Sealed(CallId, Entity, Fate),
}

#[derive(Clone, Copy)]
enum Task {
    Announce(PortId, Entity),
    Release(PortId, Entity),
    Evaluate(NodeId, Entity),
}

/// The work lists of [`Publisher::propagate`], shared by all inputs to be allocated only once.
#[derive(Default)]
pub(crate) struct Scratch {
    tasks: VecDeque<Task>,
    pub signals: Vec<Signal>,
}

struct Item<V> {
    fact: Fact<V>,
    holds: u32,
}

/// How far one node has come for one Entity.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    Open,
    /// A Call whose Grain is with the dispatcher.
    Dispatched,
    /// A reduce, and how many of its children have settled.
    Gathering(u32),
    Expanded {
        first: Entity,
        count: u32,
    },
    Closed(Fate),
}

impl Step {
    fn is_closed(self) -> bool {
        matches!(self, Step::Closed(_) | Step::Expanded { .. })
    }
}

#[derive(Clone, Copy)]
struct Origin {
    parent: Entity,
    ordinal: u32,
}

/// One input's Entities in one Domain, each with a row of `items` and a row of `steps`.
struct Level<V> {
    origins: Vec<Origin>,
    items: Vec<Item<V>>,
    steps: Vec<Step>,
}

/// Results known before an input starts, from checkpoints or from before a worker was lost.
pub(crate) type Memory<V> = HashMap<(CallId, Ordinals), Result<Vec<V>, Failure>>;

pub(crate) struct Tree<V> {
    levels: Vec<Level<V>>,
    failures: Vec<Failure>,
    memory: Memory<V>,
    /// For each sink, how many Items it still waits for. `None` once one failed or was suppressed.
    unsettled: Vec<Option<usize>>,
}

impl<V: Clone> Tree<V> {
    pub fn new(plan: &Plan, memory: Memory<V>) -> Self {
        let level = |_| Level { origins: Vec::new(), items: Vec::new(), steps: Vec::new() };
        Self {
            levels: plan.domains().map(level).collect(),
            failures: Vec::new(),
            memory,
            unsettled: vec![Some(0); plan.sinks().len()],
        }
    }

    pub fn is_settled(&self) -> bool {
        self.unsettled.iter().flatten().all(|items| *items == 0)
    }

    pub fn size_bytes(&self) -> usize {
        let level = |level: &Level<V>| {
            level.origins.capacity() * size_of::<Origin>()
                + level.items.capacity() * size_of::<Item<V>>()
                + level.steps.capacity() * size_of::<Step>()
        };
        self.levels.iter().map(level).sum()
    }

    pub fn parent(&self, domain: DomainId, entity: Entity) -> Entity {
        self.levels[domain.index()].origins[entity as usize].parent
    }

    pub fn ordinals(&self, plan: &Plan, mut domain: DomainId, mut entity: Entity) -> Ordinals {
        let mut ordinals = Ordinals::new();
        while let Some(above) = plan.parent_of(domain) {
            let origin = self.levels[domain.index()].origins[entity as usize];
            ordinals.push(origin.ordinal);
            (domain, entity) = (above, origin.parent);
        }
        ordinals.reverse();
        ordinals
    }

    /// What a ready Grain passes to its stage.
    pub fn arguments(&self, plan: &Plan, call: CallId, entity: Entity) -> Inputs<V> {
        let inputs = &plan[plan[call].node].inputs;
        inputs.iter().map(|port| self.fact(plan, *port, entity).value().cloned()).collect()
    }

    fn entities(&self, domain: DomainId) -> Range<Entity> {
        0..self.levels[domain.index()].origins.len() as Entity
    }

    fn children(&self, plan: &Plan, domain: DomainId, parent: Entity) -> Range<Entity> {
        match plan[domain].expand.map(|expand| self.step(plan, expand, parent)) {
            Some(Step::Expanded { first, count }) => first..first + count,
            _ => 0..0,
        }
    }

    fn fact(&self, plan: &Plan, port: PortId, entity: Entity) -> &Fact<V> {
        &self.levels[plan[port].domain.index()].items[item_index(plan, port, entity)].fact
    }

    fn item_mut(&mut self, plan: &Plan, port: PortId, entity: Entity) -> &mut Item<V> {
        &mut self.levels[plan[port].domain.index()].items[item_index(plan, port, entity)]
    }

    fn step(&self, plan: &Plan, node: NodeId, entity: Entity) -> Step {
        self.levels[plan[node].domain.index()].steps[step_index(plan, node, entity)]
    }

    fn set_step(&mut self, plan: &Plan, node: NodeId, entity: Entity, step: Step) {
        self.levels[plan[node].domain.index()].steps[step_index(plan, node, entity)] = step;
    }
}

#[inline]
fn item_index(plan: &Plan, port: PortId, entity: Entity) -> usize {
    entity as usize * plan[plan[port].domain].ports.len() + plan[port].slot
}

#[inline]
fn step_index(plan: &Plan, node: NodeId, entity: Entity) -> usize {
    entity as usize * plan[plan[node].domain].nodes.len() + plan[node].slot
}

type Published = Result<(), Contradiction>;

/// The only writer of facts. Its changes take full effect at [`Publisher::propagate`].
pub(crate) struct Publisher<'a, S: Values> {
    pub plan: &'a Plan,
    pub values: &'a S,
    pub tree: &'a mut Tree<S::Value>,
    pub scratch: &'a mut Scratch,
}

impl<S: Values> Publisher<'_, S> {
    pub fn start(&mut self, sources: Vec<S::Value>) -> Published {
        self.add_entities(DomainId::ROOT, 0, 1)?;
        let mut ports = self.plan.sources().iter().zip(sources);
        ports.try_for_each(|(port, value)| self.publish(*port, 0, Fact::Present(value)))
    }

    pub fn succeed(
        &mut self,
        call: CallId,
        entity: Entity,
        outputs: Outputs<S::Value>,
    ) -> Published {
        self.seal(self.plan[call].node, entity, Fate::Done, outputs.into_iter().map(Fact::Present))
    }

    pub fn fail(
        &mut self,
        call: CallId,
        entity: Entity,
        kind: FailureKind,
        cause: String,
        attempts: u32,
    ) -> Result<Cause, Contradiction> {
        let node = self.plan[call].node;
        let failure = Failure { attempts, ..Failure::new(&self.plan[call].name, kind, cause) };
        let cause = self.record(self.plan[node].domain, entity, failure);
        self.seal(node, entity, Fate::Failed, std::iter::repeat(Fact::Failed(cause)))?;
        Ok(cause)
    }

    /// Suppresses the unsealed siblings of a Grain that reported a group failure. An Expansion
    /// makes all its children at once, so no sibling can appear later and escape this.
    pub fn raise_barrier(&mut self, call: CallId, entity: Entity, cause: Cause) -> Published {
        let (node, domain) = (self.plan[call].node, self.plan.domain_of(call));
        let mut siblings = self.tree.children(self.plan, domain, self.tree.parent(domain, entity));
        siblings.try_for_each(|sibling| {
            self.seal(node, sibling, Fate::Suppressed, std::iter::repeat(Fact::Suppressed(cause)))
        })
    }

    pub fn propagate(&mut self) -> Published {
        while let Some(task) = self.scratch.tasks.pop_front() {
            match task {
                Task::Announce(port, entity) => self.announce(port, entity)?,
                Task::Release(port, entity) => self.release(port, entity),
                Task::Evaluate(node, entity) => self.evaluate(node, entity)?,
            }
        }
        Ok(())
    }

    fn record(&mut self, domain: DomainId, entity: Entity, failure: Failure) -> Cause {
        let ordinals = self.tree.ordinals(self.plan, domain, entity);
        self.tree.failures.push(Failure { ordinals, ..failure });
        Cause(self.tree.failures.len() as u32 - 1)
    }

    /// Closes a step and publishes all its outputs, unless it is closed already.
    fn seal(
        &mut self,
        node: NodeId,
        entity: Entity,
        fate: Fate,
        facts: impl IntoIterator<Item = Fact<S::Value>>,
    ) -> Published {
        if self.tree.step(self.plan, node, entity).is_closed() {
            return Ok(());
        }
        self.close(node, entity, Step::Closed(fate));
        let mut outputs = self.plan.wanted_ports(node).iter().zip(facts);
        outputs.try_for_each(|(port, fact)| self.publish(*port, entity, fact))
    }

    fn publish(&mut self, port: PortId, entity: Entity, fact: Fact<S::Value>) -> Published {
        let lost = fact.cause().is_some();
        let item = self.tree.item_mut(self.plan, port, entity);
        if !item.fact.settle(fact)? {
            return Ok(());
        }
        if item.holds == 0 {
            item.fact.free();
            return Ok(());
        }
        self.scratch.tasks.push_back(Task::Announce(port, entity));
        for &sink in &self.plan[port].watchers {
            match &mut self.tree.unsettled[sink] {
                Some(_) if lost => self.abandon(sink),
                Some(items) => *items -= 1,
                None => {}
            }
        }
        Ok(())
    }

    /// Releases a sink's holds after a failure, since it writes all of an input's rows or none.
    fn abandon(&mut self, sink: usize) {
        self.tree.unsettled[sink] = None;
        for port in self.plan.watched_by(sink) {
            let entities = self.tree.entities(self.plan[port].domain);
            self.scratch.tasks.extend(entities.map(|entity| Task::Release(port, entity)));
        }
    }

    fn announce(&mut self, port: PortId, entity: Entity) -> Published {
        let (plan, domain) = (self.plan, self.plan[port].domain);
        for &node in &plan[port].consumers {
            match plan[node].op {
                Op::Broadcast => {
                    for child in self.tree.children(plan, plan[node].domain, entity) {
                        self.evaluate(node, child)?;
                    }
                }
                Op::Reduce if plan[node].domain != domain => self.gather(node, entity)?,
                _ => self.evaluate(node, entity)?,
            }
        }
        Ok(())
    }

    /// Marks a step as finished, and releases its holds on its inputs.
    fn close(&mut self, node: NodeId, entity: Entity, closed: Step) {
        let (plan, tree, tasks) = (self.plan, &mut *self.tree, &mut self.scratch.tasks);
        tree.set_step(plan, node, entity, closed);
        let inputs = &plan[node].inputs;
        let mut release = |port, entity| tasks.push_back(Task::Release(port, entity));
        match plan[node].op {
            Op::Broadcast => release(inputs[0], tree.parent(plan[node].domain, entity)),
            Op::Reduce => {
                let children = tree.children(plan, plan[inputs[0]].domain, entity);
                children.for_each(|child| release(inputs[0], child));
                plan.gathered_expansion(node).into_iter().for_each(|port| release(port, entity));
            }
            _ => inputs.iter().for_each(|port| release(*port, entity)),
        }
        match (plan[node].op, closed) {
            // The expand step holds each value to be broadcast until the children exist to hold it.
            (Op::Expand(child), _) => {
                plan[child]
                    .broadcasts
                    .iter()
                    .for_each(|node| release(plan[*node].inputs[0], entity));
            }
            (Op::Call(call), Step::Closed(fate)) => {
                self.scratch.signals.push(Signal::Sealed(call, entity, fate));
            }
            _ => {}
        }
    }

    fn release(&mut self, port: PortId, entity: Entity) {
        let plan = self.plan;
        let item = self.tree.item_mut(plan, port, entity);
        item.holds -= 1;
        if item.holds > 0 {
            return;
        }
        if !matches!(item.fact, Fact::Pending) {
            return item.fact.free();
        }
        let Some(node) = plan[port].producer else { return };
        let unwanted = |port: &PortId| self.tree.item_mut(plan, *port, entity).holds == 0;
        if plan.wanted_ports(node).iter().all(unwanted)
            && !self.tree.step(plan, node, entity).is_closed()
        {
            self.close(node, entity, Step::Closed(Fate::Unneeded));
        }
    }
}
