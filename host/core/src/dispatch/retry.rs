//! Failed attempts. They wait apart from fresh Grains, so that the order of those is left alone.

use std::time::Duration;

use super::{Dispatcher, Entity, Phase, RootId, Ticket, lane};
use crate::{CallId, CallOptions};

const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

/// A batch to be tried again as it stands.
pub(super) struct Retry {
    grains: Vec<(RootId, Entity)>,
    not_before: Duration,
}

impl Retry {
    pub fn at_once(grains: Vec<(RootId, Entity)>) -> Self {
        Self { grains, not_before: Duration::ZERO }
    }
}

impl Dispatcher {
    /// Takes current `tickets` back to ready, as batches of at most `size`.
    pub fn requeue(&mut self, call: CallId, tickets: &[Ticket], size: usize, not_before: Duration) {
        let queue = &mut self.queues[call.index()];
        for ticket in tickets {
            if let Some(lane) = lane(&mut self.roots, ticket.root, call) {
                lane.shift(queue, ticket.entity, Phase::Retrying, false);
            }
        }
        for part in tickets.chunks(size.max(1)) {
            let grains = part.iter().map(|ticket| (ticket.root, ticket.entity)).collect();
            queue.retries.push_back(Retry { grains, not_before });
        }
    }

    /// Charges a Grain that failed alone. Gives the wait before its next attempt, if it has one.
    pub fn blame(
        &mut self,
        call: CallId,
        ticket: Ticket,
        options: &CallOptions,
    ) -> Option<Duration> {
        let grain = &mut lane(&mut self.roots, ticket.root, call)?.grains[ticket.entity as usize];
        let earlier = grain.lone_failures;
        grain.lone_failures += 1;
        let wait = options.backoff.saturating_mul(1 << earlier.min(20));
        (earlier < options.retries).then(|| wait.min(LONGEST_BACKOFF.max(options.backoff)))
    }

    /// Puts the oldest retry that is due in flight.
    pub(super) fn reserve_retry(&mut self, call: CallId, now: Duration) -> Option<Vec<Ticket>> {
        let queue = &mut self.queues[call.index()];
        loop {
            let due = queue.retries.iter().position(|retry| retry.not_before <= now)?;
            let mut tickets = Vec::new();
            for (root, entity) in queue.retries.remove(due)?.grains {
                if let Some(lane) = lane(&mut self.roots, root, call)
                    && lane.grains[entity as usize].phase == Phase::Retrying
                {
                    tickets.push(lane.launch(queue, root, entity));
                }
            }
            if !tickets.is_empty() {
                return Some(tickets);
            }
        }
    }

    pub(super) fn retry_times(&self, call: CallId) -> impl Iterator<Item = Duration> {
        self.queues[call.index()].retries.iter().map(|retry| retry.not_before)
    }
}
