//! The state machine that joins the lineage to the dispatcher. A report changes its input's
//! lineage, which signals the Grains that became ready or ended; the dispatcher batches the former.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use crate::dispatch::{Dispatcher, RootId, Situation};
use crate::lineage::{Entity, Memory, Publisher, Scratch, Signal, Tree};
use crate::{
    CallCounts, CallId, Contradiction, FailureKind, Finished, InputId, Inputs, Offer, Ordinals,
    Outputs, Plan, Policy, Recalled, Ticket, Values,
};

/// After this many lost workers a Grain runs alone, so that it takes no other down with it.
const LOSSES_BEFORE_ISOLATION: u32 = 2;

/// Grains of one Call, now in flight.
#[derive(Debug)]
#[non_exhaustive]
pub struct Batch<V> {
    pub call: CallId,
    pub tickets: Vec<Ticket>,
    /// For each ticket, one value for each input; `None` is a dropped optional one.
    pub grains: Vec<Inputs<V>>,
    /// It holds one Grain under which several workers have died. Two such should not share a worker.
    pub suspect: bool,
}

/// What a stage said of one Grain.
#[derive(Clone, Debug)]
pub enum Report<V> {
    Values(Outputs<V>),
    RecordFailure(String),
    GroupFailure(String),
}

struct Root<V> {
    id: RootId,
    input: InputId,
    tree: Tree<V>,
    /// Kept so that the input can be rewound.
    sources: Vec<V>,
    /// Workers lost under each Grain. Keyed by ordinals, which unlike an Entity survive a rewind.
    losses: HashMap<(CallId, Ordinals), u32>,
    size_bytes: usize,
    /// All of its results are known, and it waits to be polled.
    settled: bool,
}

/// Runs a [`Plan`] over any number of inputs. See the crate's example.
pub struct Scheduler<S: Values> {
    plan: Arc<Plan>,
    values: S,
    dispatcher: Dispatcher,
    roots: Vec<Option<Root<S::Value>>>,
    free_slots: Vec<u32>,
    next_serial: u64,
    scratch: Scratch,
    settled: VecDeque<RootId>,
    /// Settled inputs that `poll_finished_if` has turned down.
    held_back: HashMap<InputId, RootId>,
    more_inputs: bool,
    size_bytes: usize,
}

type Applied = Result<(), Contradiction>;

impl<S: Values> Scheduler<S> {
    pub fn new(plan: Arc<Plan>, values: S, policy: Policy) -> Self {
        Self {
            dispatcher: Dispatcher::new(&plan, policy),
            plan,
            values,
            roots: Vec::new(),
            free_slots: Vec::new(),
            next_serial: 0,
            scratch: Scratch::default(),
            settled: VecDeque::new(),
            held_back: HashMap::new(),
            more_inputs: true,
            size_bytes: 0,
        }
    }

    /// Starts an input.
    ///
    /// # Panics
    /// Unless `sources` has one value for each source Port.
    pub fn admit(
        &mut self,
        input: InputId,
        sources: Vec<S::Value>,
        recalled: Vec<Recalled<S::Value>>,
    ) -> Applied {
        assert_eq!(sources.len(), self.plan.sources().len(), "one value for each source Port");
        let memory =
            recalled.into_iter().map(|grain| ((grain.call, grain.ordinals), Ok(grain.outputs)));
        self.start(input, sources, memory.collect(), HashMap::new())
    }

    /// Says that no more inputs will come, so that no batch waits for them.
    pub fn close_inputs(&mut self) {
        self.more_inputs = false;
    }

    /// Reserves a batch for one of the Calls that `offer` has room for.
    pub fn next_batch(
        &mut self,
        now: Duration,
        offer: impl Fn(CallId) -> Option<Offer>,
    ) -> Option<Batch<S::Value>> {
        let situation = Situation { now, more_inputs: self.more_inputs };
        let (call, tickets) = self.dispatcher.choose(&self.plan, situation, offer)?;
        let arguments = |ticket: &Ticket| {
            let root = self.root(*ticket);
            root.map(|root| root.tree.arguments(&self.plan, call, ticket.entity))
                .unwrap_or_default()
        };
        let grains = tickets.iter().map(arguments).collect();
        let suspect = matches!(tickets[..], [ticket] if self
            .root(ticket)
            .is_some_and(|root| root.is_suspect(&self.plan, call, ticket.entity)));
        Some(Batch { call, tickets, grains, suspect })
    }

    /// When to ask for a batch again, if nothing else happens first.
    pub fn next_deadline(&self, now: Duration) -> Option<Duration> {
        self.dispatcher.next_deadline(&self.plan, now)
    }

    /// Seals each Grain that is still in flight under its ticket, and publishes its outputs.
    ///
    /// # Panics
    /// Unless there is one report for each ticket, and one value in it for each output.
    pub fn commit(
        &mut self,
        call: CallId,
        tickets: &[Ticket],
        reports: Vec<Report<S::Value>>,
    ) -> Applied {
        assert_eq!(tickets.len(), reports.len(), "one report for each ticket");
        let outputs = self.plan[self.plan[call].node].outputs.len();
        let mut accepted = Vec::with_capacity(tickets.len());
        for (&ticket, report) in tickets.iter().zip(reports) {
            let (values, failure) = match report {
                Report::Values(values) => (values, None),
                Report::RecordFailure(cause) => {
                    (Outputs::new(), Some((FailureKind::Record, cause)))
                }
                Report::GroupFailure(cause) => (Outputs::new(), Some((FailureKind::Group, cause))),
            };
            assert!(failure.is_some() || values.len() == outputs, "one value for each output");
            if self.dispatcher.accepts(call, ticket) {
                accepted.push(Verdict { ticket, values, failure });
            }
        }
        // Apply all of one input's reports together. Otherwise a success could be published before
        // the group failure of a sibling in the same batch suppresses it.
        if accepted.iter().any(|verdict| verdict.failure.is_some()) {
            accepted.sort_by_key(|verdict| verdict.ticket.root.serial);
        }
        let mut by_input = accepted.chunk_by_mut(|a, b| a.ticket.root == b.ticket.root);
        by_input.try_for_each(|verdicts| self.apply(call, verdicts))
    }

    /// The attempt as a whole failed. The batch is halved until the culprit is alone, and only a
    /// Grain that is alone spends its retries.
    pub fn fail_attempt(
        &mut self,
        call: CallId,
        tickets: &[Ticket],
        cause: &str,
        now: Duration,
    ) -> Applied {
        let current = self.current(call, tickets);
        let ([ticket], [_]) = (&current[..], tickets) else {
            self.dispatcher.requeue(call, &current, current.len().div_ceil(2), now);
            return Ok(());
        };
        match self.dispatcher.blame(call, *ticket, &self.plan[call].options) {
            Some(wait) => {
                self.dispatcher.requeue(call, &current, 1, now.saturating_add(wait));
                Ok(())
            }
            None => self.give_up(call, *ticket, FailureKind::Attempt, cause.to_owned()),
        }
    }

    /// The worker that had these Grains is gone. That spends none of their ordinary retries.
    pub fn lose(&mut self, call: CallId, tickets: &[Ticket]) -> Applied {
        let mut together = Vec::new();
        for ticket in self.current(call, tickets) {
            let Some(root) = Root::find(&mut self.roots, ticket.root) else { continue };
            let key = root.loss_key(&self.plan, call, ticket.entity);
            let losses = *root.losses.entry(key).and_modify(|losses| *losses += 1).or_insert(1);
            if !self.dispatcher.is_current(call, ticket) {
                // An earlier one has failed, and made this one unneeded.
            } else if losses > self.plan[call].options.lost_retries {
                let cause = format!("{losses} workers were lost while they ran it");
                self.give_up(call, ticket, FailureKind::Lost, cause)?;
            } else if losses >= LOSSES_BEFORE_ISOLATION {
                self.dispatcher.requeue(call, &[ticket], 1, Duration::ZERO);
            } else {
                together.push(ticket);
            }
        }
        together.retain(|ticket| self.dispatcher.is_current(call, *ticket));
        self.give_back(call, &together);
        Ok(())
    }

    /// The batch did not run, through no fault of its Grains.
    pub fn give_back(&mut self, call: CallId, tickets: &[Ticket]) {
        let current = self.current(call, tickets);
        self.dispatcher.requeue(call, &current, current.len(), Duration::ZERO);
    }

    /// Makes `lost` values again. Each input that holds one starts over with its surviving
    /// outputs recalled, so only the Grains that lead to what is missing run again.
    pub fn rewind(&mut self, lost: impl Fn(&S::Value) -> bool) -> Applied {
        let harmed = self.roots.iter().flatten().filter(|root| root.tree.holds_any(&lost));
        let mut harmed: Vec<_> = harmed.map(|root| root.id).collect();
        harmed.sort_by_key(|id| id.serial);
        for id in harmed {
            let Some(root) = self.retire(id) else { continue };
            let survivors = root.tree.survivors(&self.plan, &lost);
            self.start(root.input, root.sources, survivors, root.losses)?;
        }
        Ok(())
    }

    pub fn poll_finished(&mut self) -> Option<Finished<S::Value>> {
        self.poll_finished_if(|_, _| true)
    }

    /// Retires the next settled input whose results `is_safe` accepts. An input that it turns down
    /// stays until `reconsider`, so that `rewind` can still make its results again if they are lost.
    pub fn poll_finished_if(
        &mut self,
        mut is_safe: impl FnMut(InputId, &mut dyn Iterator<Item = &S::Value>) -> bool,
    ) -> Option<Finished<S::Value>> {
        loop {
            let id = self.settled.pop_front()?;
            let Some(root) = Root::find(&mut self.roots, id) else { continue };
            if is_safe(root.input, &mut root.tree.results(&self.plan)) {
                return self.retire(id).map(|root| root.tree.finish(&self.plan, root.input));
            }
            self.held_back.insert(root.input, id);
        }
    }

    /// Has the next poll look again at an input that was turned down.
    pub fn reconsider(&mut self, input: InputId) {
        self.settled.extend(self.held_back.remove(&input));
    }

    /// Whose Grain `ticket` is, if a report on it would still count.
    pub fn locate(&self, call: CallId, ticket: Ticket) -> Option<(InputId, Ordinals)> {
        let root = self.root(ticket).filter(|_| self.dispatcher.is_current(call, ticket))?;
        Some((root.input, root.tree.ordinals(&self.plan, self.plan.domain_of(call), ticket.entity)))
    }

    pub fn counts(&self, call: CallId) -> &CallCounts {
        self.dispatcher.counts(call)
    }

    /// Inputs that have been admitted and not yet polled.
    pub fn active_inputs(&self) -> usize {
        self.roots.len() - self.free_slots.len()
    }

    /// The memory of the lineage and the queues, without the values in them.
    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }

    fn root(&self, ticket: Ticket) -> Option<&Root<S::Value>> {
        self.roots.get(ticket.root.slot as usize)?.as_ref().filter(|root| root.id == ticket.root)
    }

    fn current(&mut self, call: CallId, tickets: &[Ticket]) -> Vec<Ticket> {
        tickets.iter().copied().filter(|ticket| self.dispatcher.accepts(call, *ticket)).collect()
    }

    fn start(
        &mut self,
        input: InputId,
        sources: Vec<S::Value>,
        memory: Memory<S::Value>,
        losses: HashMap<(CallId, Ordinals), u32>,
    ) -> Applied {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.roots.push(None);
            self.roots.len() as u32 - 1
        });
        let id = RootId { slot, serial: self.next_serial };
        self.next_serial += 1;
        self.dispatcher.open(id);
        let tree = Tree::new(&self.plan, memory);
        let root = Root {
            id,
            input,
            tree,
            sources: sources.clone(),
            losses,
            size_bytes: 0,
            settled: false,
        };
        self.roots[slot as usize] = Some(root);
        self.update(id, |publisher| publisher.start(sources))
    }

    fn give_up(
        &mut self,
        call: CallId,
        ticket: Ticket,
        kind: FailureKind,
        cause: String,
    ) -> Applied {
        self.apply(
            call,
            &mut [Verdict { ticket, values: Outputs::new(), failure: Some((kind, cause)) }],
        )
    }

    /// Publishes accepted verdicts on Grains of one input.
    fn apply(&mut self, call: CallId, verdicts: &mut [Verdict<S::Value>]) -> Applied {
        self.update(verdicts[0].ticket.root, |publisher| {
            let mut barriers = Vec::new();
            for Verdict { ticket, failure, .. } in verdicts.iter_mut() {
                let Some((kind, cause)) = failure.take() else { continue };
                let cause = publisher.fail(call, ticket.entity, kind, cause, ticket.attempt())?;
                barriers.extend((kind == FailureKind::Group).then_some((ticket.entity, cause)));
            }
            for (entity, cause) in barriers {
                publisher.raise_barrier(call, entity, cause)?;
            }
            // This leaves alone the Grains that were sealed above.
            verdicts.iter_mut().try_for_each(|Verdict { ticket, values, .. }| {
                publisher.succeed(call, ticket.entity, std::mem::take(values))
            })
        })
    }

    /// Changes one input's lineage, tells the dispatcher, and notes whether the input has settled.
    fn update(
        &mut self,
        id: RootId,
        change: impl FnOnce(&mut Publisher<'_, S>) -> Applied,
    ) -> Applied {
        let Self { plan, values, dispatcher, scratch, .. } = self;
        let Some(root) = Root::find(&mut self.roots, id).filter(|root| !root.settled) else {
            return Ok(());
        };
        let mut publisher = Publisher { plan, values, tree: &mut root.tree, scratch };
        change(&mut publisher)?;
        publisher.propagate()?;

        for signal in scratch.signals.drain(..) {
            match signal {
                Signal::Ready(call, entity) => {
                    let parent = root.tree.parent(plan.domain_of(call), entity);
                    dispatcher.ready(call, id, entity, parent, root.is_suspect(plan, call, entity));
                }
                Signal::Sealed(call, entity, fate) => dispatcher.seal(call, id, entity, fate),
            }
        }
        let size_bytes = root.tree.size_bytes() + dispatcher.size_bytes(id);
        self.size_bytes = self.size_bytes + size_bytes - root.size_bytes;
        root.size_bytes = size_bytes;

        if root.tree.is_settled() {
            root.settled = true;
            dispatcher.retire(id);
            self.settled.push_back(id);
        }
        Ok(())
    }

    fn retire(&mut self, id: RootId) -> Option<Root<S::Value>> {
        let root = self.roots[id.slot as usize].take()?;
        self.dispatcher.retire(id);
        self.held_back.remove(&root.input);
        self.free_slots.push(id.slot);
        self.size_bytes -= root.size_bytes;
        Some(root)
    }
}

/// A report on an attempt that is still the current one.
struct Verdict<V> {
    ticket: Ticket,
    values: Outputs<V>,
    failure: Option<(FailureKind, String)>,
}

impl<V: Clone> Root<V> {
    fn find(roots: &mut [Option<Self>], id: RootId) -> Option<&mut Self> {
        roots.get_mut(id.slot as usize)?.as_mut().filter(|root| root.id == id)
    }

    fn loss_key(&self, plan: &Plan, call: CallId, entity: Entity) -> (CallId, Ordinals) {
        (call, self.tree.ordinals(plan, plan.domain_of(call), entity))
    }

    fn is_suspect(&self, plan: &Plan, call: CallId, entity: Entity) -> bool {
        !self.losses.is_empty()
            && self.losses.get(&self.loss_key(plan, call, entity)) >= Some(&LOSSES_BEFORE_ISOLATION)
    }
}
