//! The retry queue. It is separate so that retries do not disturb the order of first attempts.

use std::time::Duration;

use super::{Dispatcher, Entity, Phase, RootId, Ticket, lane};
use crate::{CallId, CallOptions};

const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

/// Grains to try again as one batch, which no others join.
pub(super) struct Retry {
    pub grains: Vec<(RootId, Entity)>,
    pub not_before: Duration,
}

impl Dispatcher {
    /// Takes current `tickets` back to ready, as batches of at most `size`.
    pub fn requeue(&mut self, call: CallId, tickets: &[Ticket], size: usize, not_before: Duration) {
        let queue = &mut self.queues[call.index()];
        for ticket in tickets {
            if let Some(lane) = lane(&mut self.roots, ticket.root, call) {
                lane.set_phase(queue, ticket.entity, Phase::Retrying, false);
            }
        }
        for part in tickets.chunks(size.max(1)) {
            let grains = part.iter().map(|ticket| (ticket.root, ticket.entity)).collect();
            queue.retries.push_back(Retry { grains, not_before });
        }
    }

    /// Counts a failure of a Grain that ran alone. Returns its back-off, if it has a retry left.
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
}
