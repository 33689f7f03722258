//! Queues the Grains that the lineage declares ready, and hands them out in batches.
//!
//! A Grain's phase goes waiting → ready → in flight → sealed, and a retry takes it back to ready.
//! Each attempt has a higher *generation*, which its [`Ticket`] carries. A report counts only if
//! its generation is the one in flight, so a late or repeated report changes nothing.

mod policy;
mod queue;
mod retry;

use std::collections::VecDeque;
use std::time::Duration;

pub(crate) use policy::Situation;
pub use policy::{Offer, Policy, Pressure, Resource};
use queue::{Group, Run};
use retry::Retry;
use serde::Serialize;

use crate::lineage::Entity;
use crate::{CallId, Fate, Plan};

/// Identifies an active input. Slots are reused, so the serial tells it from earlier inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RootId {
    pub slot: u32,
    pub serial: u64,
}

/// Identifies one attempt at one Grain. The caller hands it back with the report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ticket {
    pub(crate) root: RootId,
    pub(crate) entity: Entity,
    generation: u32,
}

/// The running totals of one Call.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct CallCounts {
    /// Grains that were sent to the stage, each counted once.
    pub grains: u64,
    pub batches: u64,
    /// Grains that ended without being sent to the stage.
    pub skipped: u64,
    /// Attempts after a Grain's first.
    pub retries: u64,
    pub done: u64,
    pub recalled: u64,
    pub dropped: u64,
    pub failed: u64,
    pub suppressed: u64,
    pub unneeded: u64,
    /// Reports that were ignored because their attempt was no longer the current one.
    pub ignored_reports: u64,
    #[serde(skip)]
    pub queued: usize,
    #[serde(skip)]
    pub in_flight: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Waiting,
    Ready,
    /// Ready, in the retry queue.
    Retrying,
    InFlight,
    Sealed,
}

#[derive(Clone, Copy, Default)]
struct Grain {
    phase: Phase,
    /// Also the number of attempts so far.
    generation: u32,
    /// Failed attempts in which this was the only Grain of the batch.
    lone_failures: u32,
    parent: Entity,
    /// The next sibling in its Group's queue.
    next: Entity,
}

/// The Grains of one input at one Call, indexed by Entity, and their Groups, indexed by parent.
#[derive(Default)]
struct Lane {
    grains: Vec<Grain>,
    groups: Vec<Group>,
}

struct Root {
    serial: u64,
    lanes: Vec<Lane>,
}

#[derive(Default)]
struct Queue {
    runs: VecDeque<Run>,
    /// Groups with ready Grains that were skipped because their window was full, oldest first.
    deferred: VecDeque<(RootId, Entity)>,
    retries: VecDeque<Retry>,
    /// Grains in phase `Ready`, and how many of those their windows allow.
    fresh: usize,
    allowed: usize,
    /// Since when the Call has had Grains and no new batch.
    waiting_since: Option<Duration>,
    counts: CallCounts,
}

pub(crate) struct Dispatcher {
    policy: Policy,
    queues: Vec<Queue>,
    roots: Vec<Option<Root>>,
}

/// The lane of `root`, unless that input has been retired.
fn lane(roots: &mut [Option<Root>], root: RootId, call: CallId) -> Option<&mut Lane> {
    let active = roots.get_mut(root.slot as usize)?.as_mut()?;
    (active.serial == root.serial).then(|| &mut active.lanes[call.index()])
}

fn grow_to<T: Default>(table: &mut Vec<T>, index: Entity) -> &mut T {
    if table.len() <= index as usize {
        table.resize_with(index as usize + 1, T::default);
    }
    &mut table[index as usize]
}

impl Lane {
    /// Every change of phase goes through here, so that the totals always agree with the Grains.
    fn set_phase(&mut self, queue: &mut Queue, entity: Entity, to: Phase, succeeded: bool) {
        let grain = &mut self.grains[entity as usize];
        let from = std::mem::replace(&mut grain.phase, to);
        if (from, to) == (Phase::Waiting, Phase::Sealed) {
            return;
        }
        let group = &mut self.groups[grain.parent as usize];
        queue.allowed -= group.allowed();
        for (phase, change) in [(from, -1), (to, 1)] {
            let apply = |count: &mut usize| *count = count.wrapping_add_signed(change);
            match phase {
                Phase::Ready => [&mut group.ready, &mut queue.fresh, &mut queue.counts.queued]
                    .into_iter()
                    .for_each(apply),
                Phase::Retrying => apply(&mut queue.counts.queued),
                Phase::InFlight => {
                    [&mut group.in_flight, &mut queue.counts.in_flight].into_iter().for_each(apply)
                }
                Phase::Waiting | Phase::Sealed => {}
            }
        }
        group.successes += usize::from(succeeded);
        queue.allowed += group.allowed();
        if queue.counts.queued == 0 {
            queue.waiting_since = None;
        }
    }

    fn launch(&mut self, queue: &mut Queue, root: RootId, entity: Entity) -> Ticket {
        self.set_phase(queue, entity, Phase::InFlight, false);
        let grain = &mut self.grains[entity as usize];
        match grain.generation {
            0 => queue.counts.grains += 1,
            _ => queue.counts.retries += 1,
        }
        grain.generation += 1;
        Ticket { root, entity, generation: grain.generation }
    }
}

impl Dispatcher {
    pub fn new(plan: &Plan, policy: Policy) -> Self {
        Self { policy, queues: plan.calls().map(|_| Queue::default()).collect(), roots: Vec::new() }
    }

    pub fn counts(&self, call: CallId) -> &CallCounts {
        &self.queues[call.index()].counts
    }

    pub fn open(&mut self, root: RootId) {
        let lanes = self.queues.iter().map(|_| Lane::default()).collect();
        *grow_to(&mut self.roots, root.slot) = Some(Root { serial: root.serial, lanes });
    }

    /// Forgets an input. Its entries stay in the queues, and are skipped when they reach the front.
    pub fn retire(&mut self, root: RootId) {
        let Some(retired) = self.roots[root.slot as usize].take() else { return };
        for (mut lane, queue) in retired.lanes.into_iter().zip(&mut self.queues) {
            for entity in 0..lane.grains.len() as Entity {
                if lane.grains[entity as usize].phase != Phase::Sealed {
                    lane.set_phase(queue, entity, Phase::Sealed, false);
                }
            }
            // Otherwise the queue would grow with each input whose Grains never ran.
            if queue.fresh == 0 {
                queue.runs.clear();
            }
        }
    }

    pub fn size_bytes(&self, root: RootId) -> usize {
        let lanes = self.roots[root.slot as usize].iter().flat_map(|root| &root.lanes);
        let size = |lane: &Lane| {
            lane.grains.capacity() * size_of::<Grain>()
                + lane.groups.capacity() * size_of::<Group>()
        };
        lanes.map(size).sum()
    }

    /// Queues a Grain whose inputs have arrived. One that is `alone` shares no batch.
    pub fn ready(
        &mut self,
        call: CallId,
        root: RootId,
        entity: Entity,
        parent: Entity,
        alone: bool,
    ) {
        let queue = &mut self.queues[call.index()];
        let Some(lane) = lane(&mut self.roots, root, call) else { return };
        grow_to(&mut lane.grains, entity).parent = parent;
        grow_to(&mut lane.groups, parent);
        if alone {
            lane.set_phase(queue, entity, Phase::Retrying, false);
            let retry = Retry { grains: vec![(root, entity)], not_before: Duration::ZERO };
            queue.retries.push_back(retry);
        } else {
            lane.set_phase(queue, entity, Phase::Ready, false);
            lane.enqueue(queue, root, entity);
        }
    }

    pub fn seal(&mut self, call: CallId, root: RootId, entity: Entity, fate: Fate) {
        let queue = &mut self.queues[call.index()];
        let Some(lane) = lane(&mut self.roots, root, call) else { return };
        queue.counts.skipped += u64::from(grow_to(&mut lane.grains, entity).generation == 0);
        lane.set_phase(queue, entity, Phase::Sealed, fate == Fate::Done);
        let counts = &mut queue.counts;
        *match fate {
            Fate::Done => &mut counts.done,
            Fate::Recalled => &mut counts.recalled,
            Fate::Dropped => &mut counts.dropped,
            Fate::Failed => &mut counts.failed,
            Fate::Suppressed => &mut counts.suppressed,
            Fate::Unneeded => &mut counts.unneeded,
        } += 1;
    }

    /// Whether `ticket` is for the attempt that is now in flight.
    pub fn is_current(&self, call: CallId, ticket: Ticket) -> bool {
        let root = self.roots.get(ticket.root.slot as usize).and_then(Option::as_ref);
        root.filter(|root| root.serial == ticket.root.serial)
            .and_then(|root| root.lanes[call.index()].grains.get(ticket.entity as usize))
            .is_some_and(|grain| {
                grain.phase == Phase::InFlight && grain.generation == ticket.generation
            })
    }

    /// Whether a report on `ticket` counts. One that does not is tallied.
    pub fn accepts(&mut self, call: CallId, ticket: Ticket) -> bool {
        let current = self.is_current(call, ticket);
        self.queues[call.index()].counts.ignored_reports += u64::from(!current);
        current
    }
}

impl Ticket {
    /// Which attempt at its Grain this is, from one.
    pub fn attempt(self) -> u32 {
        self.generation
    }
}
