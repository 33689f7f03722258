//! A deadline that moves back by the time spent waiting for a model, a device or a cache's room.
//! None of those waits is the fault of the stage that has to sit through it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The deadline of one call into a stage. Clones share it. The default never passes.
#[derive(Debug, Clone, Default)]
pub struct Deadline(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    at: Option<Instant>,
    paused_since: Option<Instant>,
}

/// Holds a [`Deadline`] back until it is dropped.
#[must_use]
pub struct Pause(Deadline);

impl Deadline {
    /// Starts again. `None` is no deadline.
    pub fn set(&self, at: Option<Instant>) {
        *self.0.lock() = State { at, paused_since: None };
    }

    /// When it would pass if any pause ended now.
    pub fn get(&self) -> Option<Instant> {
        let state = self.0.lock();
        state.at?.checked_add(state.paused_since.map_or(Duration::ZERO, |since| since.elapsed()))
    }

    pub fn extend(&self, time: Duration) {
        let mut state = self.0.lock();
        state.at = state.at.and_then(|at| at.checked_add(time));
    }

    pub fn pause(&self) -> Pause {
        self.0.lock().paused_since.get_or_insert_with(Instant::now);
        Pause(self.clone())
    }
}

impl From<Option<Instant>> for Deadline {
    fn from(at: Option<Instant>) -> Self {
        Self(Arc::new(Mutex::new(State { at, paused_since: None })))
    }
}

impl Drop for Pause {
    fn drop(&mut self) {
        // One lock covers both changes, or a reader could see the deadline without the pause.
        let mut state = self.0.0.lock();
        let waited = state.paused_since.take().map_or(Duration::ZERO, |since| since.elapsed());
        state.at = state.at.and_then(|at| at.checked_add(waited));
    }
}
