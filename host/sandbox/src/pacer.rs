//! Polls one call into a guest to completion on the caller's thread, and enforces its deadline.
//!
//! This stands in for an async runtime, which would cost a thread switch for each batch and round
//! each sleep up to a millisecond.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use rayorch_inference::Deadline;

use crate::{Interrupt, StageError};

/// Whether a guest needs a core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    /// The guest has started to wait: for a timer, a file, the network or a GPU.
    Waiting,
    /// The guest is about to resume. The callback may block until a core is free for it.
    Computing,
}

pub(crate) struct Pacer {
    timeout: Duration,
    pub interrupt: Interrupt,
    deadline: Deadline,
    times: Mutex<Times>,
    wakeup: Condvar,
}

#[derive(Default)]
struct Times {
    /// When the guest's earliest timer fires.
    alarm: Option<Instant>,
    woken: bool,
}

impl Pacer {
    pub fn new(timeout: Duration, interrupt: Interrupt, deadline: Deadline) -> Arc<Self> {
        Arc::new(Self {
            timeout,
            interrupt,
            deadline,
            times: Mutex::default(),
            wakeup: Condvar::new(),
        })
    }

    /// Starts the clock for one call. A time-out too long to represent gives no deadline.
    pub fn begin(&self) {
        self.deadline.set(Instant::now().checked_add(self.timeout));
        *self.times.lock() = Times::default();
    }

    /// Fails if the guest has been interrupted or is past its deadline.
    pub fn check(&self) -> Result<(), StageError> {
        if self.interrupt.is_triggered() {
            Err(StageError::Interrupted)
        } else if self.deadline.get().is_some_and(|deadline| Instant::now() >= deadline) {
            let cause = format!("the stage timed out after {:?} (`timeout`)", self.timeout);
            Err(StageError::Attempt(cause))
        } else {
            Ok(())
        }
    }

    /// Makes [`Self::block_on`] poll the guest again no later than `at`.
    pub fn set_alarm(&self, at: Instant) {
        let mut times = self.times.lock();
        times.alarm = Some(times.alarm.map_or(at, |alarm| alarm.min(at)));
    }

    pub fn block_on<T>(
        self: &Arc<Self>,
        activity: &mut dyn FnMut(Activity),
        call: impl Future<Output = wasmtime::Result<T>>,
    ) -> wasmtime::Result<T> {
        let waker = Waker::from(self.clone());
        let mut call = pin!(call);
        loop {
            self.check()?;
            match call.as_mut().poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(result) => return result,
                Poll::Pending => {
                    activity(Activity::Waiting);
                    self.park();
                    let woken = Instant::now();
                    activity(Activity::Computing);
                    // Waiting for a core does not count against the guest.
                    self.deadline.extend(woken.elapsed());
                }
            }
        }
    }

    fn park(&self) {
        reduce_timer_slack();
        let deadline = self.deadline.get();
        let mut times = self.times.lock();
        let until = times.alarm.take().into_iter().chain(deadline).min();
        match until {
            _ if times.woken => {}
            Some(until) => drop(self.wakeup.wait_until(&mut times, until)),
            None => self.wakeup.wait(&mut times),
        }
        times.woken = false;
    }
}

impl Wake for Pacer {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.times.lock().woken = true;
        self.wakeup.notify_one();
    }
}

/// Linux lets a thread's timers fire 50 µs late unless it asks otherwise.
fn reduce_timer_slack() {
    #[cfg(target_os = "linux")]
    {
        thread_local! {
            // SAFETY: this option takes one integer, and changes only the calling thread's slack.
            static DONE: i32 = unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong) };
        }
        DONE.with(|_| {});
    }
}
