//! Makes Entities.

use std::ops::Range;

use super::{Contradiction, Entity, Fact, Item, Origin, Published, Publisher, Step, Task, Values};
use crate::{CallOptions, DomainId, Failure, Fate, NodeId, Op, PortId};

impl<S: Values> Publisher<'_, S> {
    /// Gives `parent` one child for each element of its lists, which are all present.
    pub(super) fn expand(&mut self, node: NodeId, domain: DomainId, parent: Entity) -> Published {
        let plan = self.plan;
        let count = match self.child_count(node, domain, parent) {
            Ok(count) => count,
            Err(cause) => {
                let failed = self.misuse(node, parent, cause);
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
        plan.wanted_ports(node).iter().try_for_each(|port| self.publish(*port, parent, Fact::Spent))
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

    /// Seals the Grains of a new Entity that ran before. What only they needed then never runs.
    fn recall(&mut self, domain: DomainId, entity: Entity) -> Published {
        let plan = self.plan;
        let ordinals = self.tree.ordinals(plan, domain, entity);
        for &node in &plan[domain].nodes {
            let Op::Call(call) = plan[node].op else { continue };
            match self.tree.memory.remove(&(call, ordinals.clone())) {
                Some(Ok(outputs)) if outputs.len() == plan[node].outputs.len() => {
                    self.seal(
                        node,
                        entity,
                        Fate::Recalled,
                        outputs.into_iter().map(Fact::Present),
                    )?;
                }
                Some(Err(Failure { kind, cause, attempts, .. })) => {
                    self.fail(call, entity, kind, cause, attempts)?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn child_count(&self, node: NodeId, domain: DomainId, parent: Entity) -> Result<u32, String> {
        let plan = self.plan;
        let room = (Entity::MAX - self.tree.entities(domain).end) as usize;
        let mut agreed = None;
        for (position, &port) in plan[node].inputs.iter().enumerate() {
            let name = &plan[port].name;
            let list = self.input(node, position, parent).value();
            let count = list
                .and_then(|list| self.values.list_len(list))
                .ok_or_else(|| format!("`{name}` is not a list"))?;
            let limit = match plan[port].producer.map(|producer| plan[producer].op) {
                Some(Op::Call(call)) => plan[call].options.max_children,
                _ => CallOptions::default().max_children,
            };
            if count > limit.min(room) {
                return Err(format!(
                    "`{name}` has {count} elements, over the limit of {} children for each parent \
                     (`limits.children`)",
                    limit.min(room)
                ));
            }
            let (first_name, first_count) = *agreed.get_or_insert((name, count));
            if count != first_count {
                return Err(format!(
                    "aligned lists differ in length: `{first_name}` has {first_count} elements \
                     and `{name}` has {count}"
                ));
            }
        }
        Ok(agreed.map_or(0, |(_, count)| count as u32))
    }
}
