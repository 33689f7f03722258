//! Which Call runs next, and on how many Grains. No choice here can change a result.

use std::time::Duration;

use super::{Dispatcher, Queue, Ticket};
use crate::{CallId, Plan, Reservation};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// Oldest first, but a parent has few Grains in flight until some succeed (slow start). Batches
    /// wait briefly to fill, and shrink at the end of the run.
    #[default]
    Adaptive,
    /// Whatever is ready, oldest first, at once.
    Fifo,
    /// Whatever is ready, newest first, at once. A baseline for benchmarks.
    Lifo,
}

/// How full the memory budget is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    Low,
    /// A Call waits while any downstream Call has work, since its outputs would take more memory.
    High,
}

/// An executor's room for one more batch of a Call.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    /// How many batches of the Call can run at once, counting those that are running.
    pub parallelism: usize,
    pub resource: Resource,
    /// The memory pressure of the machine where the batch would run.
    pub pressure: Pressure,
}

impl Offer {
    pub fn cores(parallelism: usize) -> Self {
        Self { parallelism, resource: Resource::Core, pressure: Pressure::Low }
    }
}

/// What sits idle if an [`Offer`] is not taken, the most costly first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Resource {
    /// A device, which no other Call could use.
    Device,
    /// A core, which another Call could use instead.
    Core,
    /// Nothing yet: the batch would be prepared while another has the device.
    Queue,
    /// Nothing: the batch would only wait its turn. Such an offer is taken only if a full batch is
    /// ready within the limits of slow start.
    Prefetch,
}

/// What the scheduler tells the dispatcher each time that it asks for a batch.
#[derive(Clone, Copy)]
pub(crate) struct Situation {
    pub now: Duration,
    pub more_inputs: bool,
}

impl Dispatcher {
    /// Takes a batch from the most downstream Call that has a full one or should not wait. If there
    /// is none and a core is idle, takes the most upstream partial batch, which feeds the others.
    pub fn choose(
        &mut self,
        plan: &Plan,
        situation: Situation,
        offer: impl Fn(CallId) -> Option<Offer>,
    ) -> Option<(CallId, Vec<Ticket>)> {
        let mut fallback = None;
        for (call, about) in plan.calls().rev() {
            let queue = &mut self.queues[call.index()];
            if queue.counts.queued == 0 {
                continue;
            }
            let waited =
                situation.now.saturating_sub(*queue.waiting_since.get_or_insert(situation.now));
            let Some(offer) = offer(call) else { continue };
            if offer.pressure == Pressure::High && self.any_busy(&about.downstream) {
                continue;
            }
            let prefetch = offer.resource == Resource::Prefetch;
            if !prefetch && let Some(tickets) = self.reserve_retry(call, situation.now) {
                return Some(self.count_batch(call, tickets));
            }

            let queue = &self.queues[call.index()];
            if queue.fresh == 0 {
                continue;
            }
            let mut size = about.options.batch.get();
            let adaptive = self.policy == Policy::Adaptive;
            let tail = !situation.more_inputs && !self.any_busy(&about.upstream);
            // With under two batches left for each replica, a prefetched one would delay the end.
            if adaptive
                && tail
                && prefetch
                && queue.fresh / 2 < size.saturating_mul(offer.parallelism)
            {
                continue;
            }
            if adaptive && tail && about.options.reservation == Reservation::Elastic {
                size = tail_size(size, queue.fresh, queue.counts.in_flight, offer.parallelism);
            }
            let relaxed = adaptive && offer.pressure == Pressure::Low;
            let filled = match about.options.reservation {
                Reservation::Elastic => queue.allowed >= size,
                Reservation::ParentBound => queue.fresh >= size,
            };
            let may_wait = prefetch || (relaxed && !tail && waited < about.options.linger);
            if filled || !may_wait || offer.resource == Resource::Device {
                let slow_start = relaxed || (adaptive && prefetch);
                let tickets = self.reserve(call, size, about.options.reservation, slow_start);
                return Some(self.count_batch(call, tickets));
            }
            if offer.resource == Resource::Core {
                fallback = Some((call, size));
            }
        }
        let (call, size) = fallback?;
        let tickets = self.reserve(call, size, plan[call].options.reservation, true);
        Some(self.count_batch(call, tickets))
    }

    /// The next time after `now` at which a back-off or a wait to fill ends.
    pub fn next_deadline(&self, plan: &Plan, now: Duration) -> Option<Duration> {
        let deadlines = plan.calls().flat_map(|(call, about)| {
            let Queue { waiting_since, retries, .. } = &self.queues[call.index()];
            let filling = waiting_since.map(|since| since.saturating_add(about.options.linger));
            retries.iter().map(|retry| retry.not_before).chain(filling)
        });
        deadlines.filter(|deadline| *deadline > now).min()
    }

    fn any_busy(&self, calls: &[CallId]) -> bool {
        calls.iter().any(|&call| self.counts(call).queued + self.counts(call).in_flight > 0)
    }

    fn count_batch(&mut self, call: CallId, tickets: Vec<Ticket>) -> (CallId, Vec<Ticket>) {
        let queue = &mut self.queues[call.index()];
        queue.counts.batches += 1;
        queue.waiting_since = None;
        (call, tickets)
    }
}

/// The batch size at the end of a run, chosen so that all replicas finish together: an even share
/// of the queue. It goes below an eighth of a batch only if a share of all remaining work does too.
fn tail_size(batch: usize, queued: usize, in_flight: usize, parallelism: usize) -> usize {
    let share = |grains: usize| grains.div_ceil(parallelism.max(1));
    share(queued).max(batch / 8).min(share(queued + in_flight)).min(batch)
}
