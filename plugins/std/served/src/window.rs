//! Finds how many requests one instance should have in flight at one server.
//!
//! A server with room answers more requests in about the same time, and a full one queues them or
//! refuses them. So the window starts at one, and is judged after each *round* of replies by their
//! *pace*: the seconds for each token. It grows while the pace stays near the best that was seen.
//! Instances share nothing, but a queue slows them all, so together they settle where one would.

use std::time::Duration;

/// The most that the host lets one instance have open.
const MAX_SIZE: usize = 128;
/// Fewer replies than this say too little about the pace.
const MIN_ROUND: usize = 4;
/// The window grows below this multiple of the best pace, and shrinks above the next. A GPU's pace
/// worsens well before its throughput stops rising, and a short queue costs less than an idle GPU.
const GROW_BELOW: f64 = 2.5;
const SHRINK_ABOVE: f64 = 3.5;

pub struct Window {
    size: usize,
    /// Counts the changes of size. A reply says nothing about a size set after it was asked for.
    epoch: u64,
    /// Whether the size still doubles. It grows by one once the server has pushed back.
    doubling: bool,
    best_pace: f64,
    round: Round,
    reply_time: Duration,
}

#[derive(Default)]
struct Round {
    replies: usize,
    seconds: f64,
    work: f64,
    longest: Duration,
    was_full: bool,
}

/// The state of the window when a request was sent.
#[derive(Clone, Copy)]
pub struct Ticket {
    epoch: u64,
    filled_it: bool,
}

impl Window {
    /// `reply_time` is the time-out of one reply, which a queue must stay well clear of.
    pub fn new(reply_time: Duration) -> Self {
        let round = Round::default();
        Self { size: 1, epoch: 0, doubling: true, best_pace: f64::INFINITY, round, reply_time }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// `in_flight` includes the request that is being sent.
    pub fn ticket(&self, in_flight: usize) -> Ticket {
        Ticket { epoch: self.epoch, filled_it: in_flight >= self.size }
    }

    pub fn replied(&mut self, ticket: Ticket, time: Duration, work: f64) {
        if ticket.epoch != self.epoch {
            return;
        }
        let round = &mut self.round;
        round.replies += 1;
        round.seconds += time.as_secs_f64();
        round.work += work;
        round.longest = round.longest.max(time);
        round.was_full |= ticket.filled_it;
        if round.replies < self.size.max(MIN_ROUND) {
            return;
        }

        let Round { seconds, work, longest, was_full, .. } = std::mem::take(round);
        let pace = seconds / work;
        // At size one, start afresh, so that one lucky round cannot hold the window shut for good.
        self.best_pace = if self.size == 1 { pace } else { self.best_pace.min(pace) };
        if pace > self.best_pace * SHRINK_ABOVE || longest > self.reply_time / 2 {
            self.doubling = false;
            self.resize(self.size * 3 / 4);
        } else if was_full && pace <= self.best_pace * GROW_BELOW && longest < self.reply_time / 4 {
            self.resize(if self.doubling { self.size * 2 } else { self.size + 1 });
        }
    }

    /// The server refused or lost a request. The others that were sent with it count as one.
    pub fn pushed_back(&mut self, ticket: Ticket) {
        if ticket.epoch == self.epoch {
            // At size one the window was not the cause: the server may only have been starting.
            self.doubling &= self.size == 1;
            self.resize(self.size / 2);
        }
    }

    fn resize(&mut self, size: usize) {
        self.size = size.clamp(1, MAX_SIZE);
        self.epoch += 1;
        self.round = Round::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The requests in flight after many rounds, when `instances` share a server that runs `slots`
    /// at once, takes `seconds` for each, and queues the rest.
    fn settled(instances: usize, slots: usize, seconds: f64) -> usize {
        let mut windows: Vec<_> =
            (0..instances).map(|_| Window::new(Duration::from_secs(600))).collect();
        let total = |windows: &[Window]| windows.iter().map(Window::size).sum::<usize>();
        for _ in 0..200 {
            let time = seconds * (total(&windows) as f64 / slots as f64).max(1.0);
            for window in &mut windows {
                let ticket = window.ticket(window.size());
                for _ in 0..window.size() {
                    window.replied(ticket, Duration::from_secs_f64(time), 100.0);
                }
            }
        }
        total(&windows)
    }

    #[test]
    fn instances_fill_a_server_and_keep_its_queue_short() {
        for (instances, slots) in [(1, 1), (1, 20), (2, 64), (16, 16), (16, 256)] {
            let total = settled(instances, slots, 1.0);
            assert!((slots..=slots * 4).contains(&total), "{total} in {slots} slots");
        }
    }

    #[test]
    fn a_slow_server_gets_no_more_than_it_can_answer_in_time() {
        assert_eq!(settled(16, 1, 10.0), 16);
    }

    #[test]
    fn a_burst_of_refusals_halves_the_window_once() {
        let mut window = Window::new(Duration::MAX);
        window.resize(16);
        let ticket = window.ticket(16);
        (0..5).for_each(|_| window.pushed_back(ticket));
        assert_eq!(window.size(), 8);
    }

    #[test]
    fn a_window_that_is_not_used_does_not_grow() {
        let mut window = Window::new(Duration::MAX);
        for _ in 0..100 {
            window.replied(window.ticket(1), Duration::from_secs(1), 1.0);
        }
        assert_eq!(window.size(), 2);
    }
}
