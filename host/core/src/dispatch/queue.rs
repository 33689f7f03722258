//! The ready queue of one Call, and how a batch is filled from it.
//!
//! Ready siblings form a linked list in their Group, and the queue is a sequence of runs: "the
//! next n Grains of that Group". That is exact FIFO order, yet a whole Group can be passed over or
//! served in one step. Sealed Grains stay in the lists and are skipped when they come up.
//!
//! Slow start, as in TCP, limits the work wasted on a parent that will fail. A Group's *window* is
//! how many of its Grains may be in flight. It starts small, and grows as they succeed.

use super::{Dispatcher, Entity, Lane, Phase, Policy, Queue, RootId, Ticket, lane};
use crate::{CallId, Reservation};

/// How many Grains of one parent may be in flight before any has succeeded.
const FIRST_WINDOW: usize = 2;
/// A window starts one wider for every this many successes that the Call has per failure, by up to
/// a batch. So bad parents waste about one Grain in this many, and where they are rare a batch
/// holds few parents, which finish sooner and share their data.
const SUCCESSES_FOR_EACH_PLACE: u64 = 256;

/// The Grains of one Call that share an immediate parent.
#[derive(Default)]
pub(super) struct Group {
    /// The first and last of its list.
    ends: Option<(Entity, Entity)>,
    pub ready: usize,
    pub in_flight: usize,
    pub successes: usize,
    /// Added to [`FIRST_WINDOW`]. Set from the Call's failure rate when the Group is first served.
    head_start: Option<usize>,
    /// Whether the Call had had a failure by then. If so, the window grows at half the pace.
    after_failure: bool,
    deferred: bool,
}

impl Group {
    /// Slow start: how many of its ready Grains may go now.
    pub fn allowed(&self) -> usize {
        let earned = if self.after_failure { self.successes / 2 } else { self.successes };
        let window = FIRST_WINDOW + self.head_start.unwrap_or(0) + earned;
        self.ready.min(window.saturating_sub(self.in_flight))
    }

    fn fix_head_start(&mut self, queue: &mut Queue, batch: usize) {
        let between_failures = queue.counts.done / (queue.counts.failed + 1);
        let head_start = batch.min((between_failures / SUCCESSES_FOR_EACH_PLACE) as usize);
        queue.allowed -= self.allowed();
        if self.head_start.is_none() {
            (self.head_start, self.after_failure) = (Some(head_start), queue.counts.failed > 0);
        }
        queue.allowed += self.allowed();
    }
}

pub(super) struct Run {
    root: RootId,
    parent: Entity,
    count: usize,
}

impl Lane {
    pub(super) fn enqueue(&mut self, queue: &mut Queue, root: RootId, entity: Entity) {
        let parent = self.grains[entity as usize].parent;
        let group = &mut self.groups[parent as usize];
        group.ends = Some(match group.ends {
            Some((first, last)) => {
                self.grains[last as usize].next = entity;
                (first, entity)
            }
            None => (entity, entity),
        });
        match queue.runs.back_mut() {
            Some(run) if (run.root, run.parent) == (root, parent) => run.count += 1,
            _ => queue.runs.push_back(Run { root, parent, count: 1 }),
        }
    }

    /// Puts up to `most` ready Grains of one Group in flight, and says how many it found.
    fn take(
        &mut self,
        queue: &mut Queue,
        (root, parent): (RootId, Entity),
        most: usize,
        tickets: &mut Vec<Ticket>,
    ) -> usize {
        let before = tickets.len();
        while tickets.len() - before < most {
            let ends = &mut self.groups[parent as usize].ends;
            let Some((first, last)) = *ends else { break };
            let grain = self.grains[first as usize];
            *ends = (first != last).then_some((grain.next, last));
            if grain.phase == Phase::Ready {
                tickets.push(self.launch(queue, root, first));
            }
        }
        tickets.len() - before
    }
}

impl Dispatcher {
    /// Puts up to `size` fresh Grains of `call` in flight.
    pub(super) fn reserve(
        &mut self,
        call: CallId,
        size: usize,
        reservation: Reservation,
        slow_start: bool,
    ) -> Vec<Ticket> {
        let tickets = Vec::with_capacity(size.min(self.queues[call.index()].fresh));
        let mut batch = Filling { tickets, size, reservation };
        // A parent-bound Call wants siblings in one batch, so windows do not apply to it.
        let windowed = slow_start && reservation == Reservation::Elastic;
        self.take_deferred(call, &mut batch, windowed);
        self.take_runs(call, &mut batch, windowed);
        // If nothing else can fill the batch, the windows are ignored.
        self.take_deferred(call, &mut batch, false);
        batch.tickets
    }

    fn take_deferred(&mut self, call: CallId, batch: &mut Filling, windowed: bool) {
        let queue = &mut self.queues[call.index()];
        let mut position = 0;
        while batch.room() > 0
            && let Some(&(root, parent)) = queue.deferred.get(position)
        {
            if let Some(lane) = lane(&mut self.roots, root, call) {
                let window = lane.groups[parent as usize].allowed();
                let most = if windowed { batch.room().min(window) } else { batch.room() };
                lane.take(queue, (root, parent), most, &mut batch.tickets);
                let group = &mut lane.groups[parent as usize];
                group.deferred = group.ready > 0;
                if group.deferred {
                    position += 1;
                    continue;
                }
            }
            queue.deferred.remove(position);
        }
    }

    fn take_runs(&mut self, call: CallId, batch: &mut Filling, windowed: bool) {
        let queue = &mut self.queues[call.index()];
        let newest_first = self.policy == Policy::Lifo;
        while batch.room() > 0
            && let Some(mut run) =
                if newest_first { queue.runs.pop_back() } else { queue.runs.pop_front() }
        {
            let Some(lane) = lane(&mut self.roots, run.root, call) else { continue };
            let group = &mut lane.groups[run.parent as usize];
            group.fix_head_start(queue, batch.size);
            let wanted = match batch.reservation {
                Reservation::Elastic => batch.room().min(run.count),
                Reservation::ParentBound => batch.room(),
            };
            let most = if windowed { wanted.min(group.allowed()) } else { wanted };
            let taken = lane.take(queue, (run.root, run.parent), most, &mut batch.tickets);
            run.count = run.count.saturating_sub(taken);

            let group = &mut lane.groups[run.parent as usize];
            if run.count == 0 || group.ready == 0 || group.deferred {
                continue;
            }
            if most < wanted {
                group.deferred = true;
                queue.deferred.push_back((run.root, run.parent));
            } else if newest_first {
                queue.runs.push_back(run);
            } else {
                queue.runs.push_front(run);
            }
        }
    }
}

struct Filling {
    tickets: Vec<Ticket>,
    size: usize,
    reservation: Reservation,
}

impl Filling {
    fn room(&self) -> usize {
        match self.reservation {
            Reservation::ParentBound if !self.tickets.is_empty() => 0,
            _ => self.size - self.tickets.len(),
        }
    }
}
