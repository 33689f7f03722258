//! Which Call runs next, and on how many Grains. No choice here can change a result.

use std::time::Duration;

use super::{Dispatcher, Ticket};
use crate::{CallId, Plan, Reservation};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// FIFO with slow start for each parent, and batches that wait to fill and shrink at the tail.
    #[default]
    Adaptive,
    /// Whatever is ready, oldest first, at once.
    Fifo,
    /// Whatever is ready, newest first, at once: the baseline that shows what order is worth.
    Lifo,
}

/// How full the memory budget is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    Low,
    /// A Call runs only while nothing downstream of it can, since running it makes more to hold.
    High,
}

/// An executor's room for one more batch of a Call.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    /// How many batches of the Call can run at once, counting those that are running.
    pub parallelism: usize,
    pub resource: Resource,
    /// That of the machine where the batch would run.
    pub pressure: Pressure,
}

impl Offer {
    pub fn cores(parallelism: usize) -> Self {
        Self { parallelism, resource: Resource::Core, pressure: Pressure::Low }
    }
}

/// What goes unused if an [`Offer`] is not taken, the dearest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Resource {
    /// A device, which no other Call could use.
    Device,
    /// A core, which another Call could.
    Core,
    /// Nothing yet: the batch would be prepared while another has the device.
    Queue,
    /// Nothing: the batch would only wait its turn. Such an offer takes a full batch or none, and
    /// never stretches a parent's window.
    Prefetch,
}

/// What the dispatcher cannot see for itself.
#[derive(Clone, Copy)]
pub(crate) struct Situation {
    pub now: Duration,
    pub more_inputs: bool,
}

impl Dispatcher {
    /// Serves the most downstream Call that has a batch worth running. Failing that, a part-filled
    /// batch is better than an idle core, and the most upstream one may help to fill the others.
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
            // In the last two rounds, a batch that waits behind another would end after all the rest.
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
                let tickets = self.reserve(
                    call,
                    size,
                    about.options.reservation,
                    relaxed || (adaptive && prefetch),
                );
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
            let since = self.queues[call.index()].waiting_since;
            let filling = since.map(|since| since.saturating_add(about.options.linger));
            self.retry_times(call).chain(filling)
        });
        deadlines.filter(|deadline| *deadline > now).min()
    }

    fn any_busy(&self, calls: &[CallId]) -> bool {
        calls
            .iter()
            .map(|call| self.counts(*call))
            .any(|counts| counts.queued + counts.in_flight > 0)
    }

    fn count_batch(&mut self, call: CallId, tickets: Vec<Ticket>) -> (CallId, Vec<Ticket>) {
        let queue = &mut self.queues[call.index()];
        queue.counts.batches += 1;
        queue.waiting_since = None;
        (call, tickets)
    }
}

/// At the end of a run, batches shrink so that every replica finishes at about the same time:
/// to an even share of what is queued, but to a sliver only where so little is left in all.
fn tail_size(batch: usize, queued: usize, in_flight: usize, parallelism: usize) -> usize {
    let share = |grains: usize| grains.div_ceil(parallelism.max(1));
    share(queued).max(batch / 8).min(share(queued + in_flight)).min(batch)
}
