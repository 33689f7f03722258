//! Adds Entities to a tree: the input itself, and the children of each Expansion.

use std::ops::Range;

use super::{Contradiction, Entity, Fact, Item, Origin, Published, Publisher, Step, Task, Values};
use crate::{CallOptions, DomainId, Failure, Fate, NodeId, Op, PortId};

/// Why the inputs of an `expand` cannot be made into children. The strings are names of Ports.
#[derive(Debug, thiserror::Error)]
enum ListError<'a> {
    #[error("`{0}` is not a list")]
    NotAList(&'a str),
    #[error(
        "`{0}` has {1} elements, over the limit of {2} children for each parent (`limits.children`)"
    )]
    TooLong(&'a str, usize, usize),
    #[error("aligned lists differ in length: `{0}` has {1} elements and `{2}` has {3}")]
    Misaligned(&'a str, usize, &'a str, usize),
}

impl<S: Values> Publisher<'_, S> {
    /// Gives `parent` one child for each element of its lists, which are all present.
    pub(super) fn expand(&mut self, node: NodeId, domain: DomainId, parent: Entity) -> Published {
        let plan = self.plan;
        let room = (Entity::MAX - self.tree.entities(domain).end) as usize;
        let count = match self.length(node, parent, room) {
            Ok(count) => count,
            Err(error) => {
                let failed = self.misuse(node, parent, error.to_string());
                return self.seal(node, parent, Fate::Failed, [failed]);
            }
        };

        let children = self.add_entities(domain, parent, count)?;
        for &reduce in &plan[domain].reduces {
            if self.tree.step(plan, reduce, parent).is_closed() {
                let release = |child| Task::Release(plan[reduce].inputs[0], child);
                self.scratch.tasks.extend(children.clone().map(release));
            }
        }
        for &broadcast in &plan[domain].broadcasts {
            self.tree.item_mut(plan, plan[broadcast].inputs[0], parent).holds += count;
            self.scratch
                .tasks
                .extend(children.clone().map(|child| Task::Evaluate(broadcast, child)));
        }
        for (position, port) in plan[node].outputs.iter().enumerate() {
            let list = self.input(node, position, parent).value();
            let elements = list.map(|list| self.values.elements(list)).unwrap_or_default();
            for (child, element) in children.clone().zip(elements) {
                self.publish(*port, child, Fact::Present(element))?;
            }
        }
        self.close(node, parent, Step::Expanded { first: children.start, count });
        plan.wanted_ports(node).iter().try_for_each(|port| self.publish(*port, parent, Fact::Freed))
    }

    pub(super) fn add_entities(
        &mut self,
        domain: DomainId,
        parent: Entity,
        count: u32,
    ) -> Result<Range<Entity>, Contradiction> {
        let plan = self.plan;
        let (ports, nodes) = (&plan[domain].ports, &plan[domain].nodes);
        let level = &mut self.tree.levels[domain.index()];
        let first = level.origins.len() as Entity;
        level.origins.extend((0..count).map(|ordinal| Origin { parent, ordinal }));
        level.items.reserve(count as usize * ports.len());
        level.steps.reserve(count as usize * nodes.len());
        for _ in 0..count {
            let item = |port: &PortId| Item { fact: Fact::Pending, holds: plan[*port].holds };
            level.items.extend(ports.iter().map(item));
            level.steps.extend(nodes.iter().map(|node| match plan[*node].live {
                true => Step::Open,
                false => Step::Closed(Fate::Unneeded),
            }));
        }

        let entities = first..first + count;
        for &port in ports {
            for &sink in &plan[port].watchers {
                match &mut self.tree.unsettled[sink] {
                    Some(items) => *items += count as usize,
                    None => self
                        .scratch
                        .tasks
                        .extend(entities.clone().map(|entity| Task::Release(port, entity))),
                }
            }
        }
        if !self.tree.memory.is_empty() {
            entities.clone().try_for_each(|entity| self.recall(domain, entity))?;
        }
        Ok(entities)
    }

    /// Seals a new Entity's Grains whose results are known, which cancels work that only they need.
    fn recall(&mut self, domain: DomainId, entity: Entity) -> Published {
        let plan = self.plan;
        let ordinals = self.tree.ordinals(plan, domain, entity);
        for &node in &plan[domain].nodes {
            let Op::Call(call) = plan[node].op else { continue };
            match self.tree.memory.remove(&(call, ordinals.clone())) {
                Some(Ok(outputs)) if outputs.len() == plan[node].outputs.len() => {
                    let facts = outputs.into_iter().map(Fact::Present);
                    self.seal(node, entity, Fate::Recalled, facts)?;
                }
                Some(Err(Failure { kind, cause, attempts, .. })) => {
                    self.fail(call, entity, kind, cause, attempts)?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The common length of the lists, which may be at most `room`.
    fn length(&self, node: NodeId, parent: Entity, room: usize) -> Result<u32, ListError<'_>> {
        let plan = self.plan;
        let mut agreed = None;
        for (position, &port) in plan[node].inputs.iter().enumerate() {
            let name = &plan[port].name;
            let list = self.input(node, position, parent).value();
            let count = list.and_then(|list| self.values.list_len(list));
            let count = count.ok_or(ListError::NotAList(name))?;
            let limit = match plan[port].producer.map(|producer| plan[producer].op) {
                Some(Op::Call(call)) => plan[call].options.max_children,
                _ => CallOptions::default().max_children,
            };
            if count > limit.min(room) {
                return Err(ListError::TooLong(name, count, limit.min(room)));
            }
            let (first_name, first_count) = *agreed.get_or_insert((name, count));
            if count != first_count {
                return Err(ListError::Misaligned(first_name, first_count, name, count));
            }
        }
        Ok(agreed.map_or(0, |(_, count)| count as u32))
    }
}
