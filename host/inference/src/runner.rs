//! Where a model's work runs: on the caller's thread for the CPU, or on a thread of its own for a
//! GPU, so that the caller needs no core while it waits.

use std::sync::{Arc, mpsc};
use std::thread;

use tokio::sync::oneshot;

use crate::placement::Loads;
use crate::stop::{StopFlag, Watch};
use crate::{Deadline, InferError, InferErrorKind, Interrupt, Unavailable};

pub(crate) static GPU_LOADS: Loads = Loads::new();

type Job = Box<dyn FnOnce() + Send>;

pub(crate) enum Runner {
    /// The engine already counts the caller's thread as a busy core.
    Inline,
    /// The queue holds at most one job for each instance, which waits for its answer. The fields
    /// drop in this order: closing the queue ends the thread.
    Queued { jobs: mpsc::Sender<Job>, _thread: Joined },
}

/// Waits for its thread, so that the process cannot exit while a session is in use.
pub(crate) struct Joined(Option<thread::JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        let _ = self.0.take().map(thread::JoinHandle::join);
    }
}

impl Runner {
    pub fn new(gpu: Option<usize>) -> Result<Self, InferError> {
        let Some(ordinal) = gpu else { return Ok(Self::Inline) };
        let (jobs, queued) = mpsc::channel::<Job>();
        let thread = thread::Builder::new()
            .name(format!("cuda:{ordinal}"))
            .spawn(move || queued.into_iter().for_each(|job| job()))
            .map_err(|error| InferError::new(InferErrorKind::Runtime, error.to_string()))?;
        Ok(Self::Queued { jobs, _thread: Joined(Some(thread)) })
    }

    /// Runs `work` with a flag that is set at the deadline or on an interrupt. The deadline is
    /// paused while the work waits in the queue.
    pub async fn run<T: Send + 'static>(
        &self,
        deadline: &Deadline,
        interrupt: &Interrupt,
        work: impl FnOnce(&StopFlag) -> Result<T, InferError> + Send + 'static,
    ) -> Result<T, InferError> {
        let watch = Watch::start(interrupt)?;
        let (flag, timed) = (Arc::clone(&watch.flag), deadline.clone());
        let work = move || {
            let _alarm = flag.set_at(timed.get())?;
            flag.check()?;
            work(&flag)
        };
        let Self::Queued { jobs, .. } = self else { return work() };

        let lost = || InferError::new(InferErrorKind::Runtime, "the GPU's thread has ended");
        let (answer, answered) = oneshot::channel();
        let queueing = deadline.pause();
        let job = move || {
            drop(queueing);
            // The caller may have given up.
            let _ = answer.send(work());
        };
        jobs.send(Box::new(job)).map_err(|_| lost())?;
        answered.await.map_err(|_| lost())?
    }
}

/// Runs blocking work on a new thread: the caller may be on a small fiber stack, or in async code.
pub(crate) async fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Unavailable> {
    const STACK_BYTES: usize = 8 << 20;
    let (answer, answered) = oneshot::channel();
    thread::Builder::new()
        .name("model-loader".into())
        .stack_size(STACK_BYTES)
        .spawn(move || _ = answer.send(work()))
        .map_err(|error| Unavailable::new(format!("cannot start a thread: {error}")))?;
    answered.await.map_err(|_| Unavailable::new("loading a model ended without a result"))
}

#[cfg(test)]
pub(crate) mod tests {
    use std::pin::pin;
    use std::task::{Context, Waker};
    use std::time::{Duration, Instant};

    use super::*;

    pub fn block_on<T>(future: impl Future<Output = T>) -> T {
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
    }

    #[test]
    fn the_deadline_of_queued_work_is_paused_until_it_starts() {
        crate::Runtime::load(&crate::cache_dir()).unwrap();
        let runner = Runner::new(Some(0)).unwrap();
        let (interrupts, never) =
            ([Interrupt::default(), Interrupt::default()], Deadline::default());
        let first_set = Instant::now() + Duration::from_millis(500);
        let deadline = Deadline::from(Some(first_set));
        let (release, released) = mpsc::channel::<()>();

        let mut ahead = pin!(runner.run(&never, &interrupts[0], move |_| Ok(released.recv())));
        let mut behind = pin!(runner.run(&deadline, &interrupts[1], StopFlag::check));
        let context = &mut Context::from_waker(Waker::noop());
        assert!(ahead.as_mut().poll(context).is_pending());
        assert!(behind.as_mut().poll(context).is_pending());
        thread::sleep(first_set.saturating_duration_since(Instant::now()));
        drop(release);
        block_on(behind).unwrap();
    }
}
