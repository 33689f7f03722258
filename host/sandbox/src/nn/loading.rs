//! Measures how long a call into the guest has waited for models to load. Its deadline moves by as
//! much, because a slow download is not the stage's fault.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

#[derive(Clone, Default)]
pub(crate) struct LoadingClock(Arc<Mutex<Reading>>);

#[derive(Default)]
struct Reading {
    finished: Duration,
    running_since: Option<Instant>,
}

pub(super) struct Running(LoadingClock);

impl LoadingClock {
    /// Includes a wait that is still going on.
    pub fn elapsed(&self) -> Duration {
        let reading = self.0.lock();
        reading.finished + reading.running_since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    pub(super) fn reset(&self) {
        *self.0.lock() = Reading::default();
    }

    pub(super) fn start(&self) -> Running {
        self.0.lock().running_since = Some(Instant::now());
        Running(self.clone())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let mut reading = self.0.0.lock();
        if let Some(since) = reading.running_since.take() {
            reading.finished += since.elapsed();
        }
    }
}
