//! Stops a running inference from outside: at its deadline, or on an interrupt.
//!
//! Either one sets a flag that ONNX Runtime reads between operators, so the current one finishes.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use ort::session::RunOptions;
use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle};
use tokio::task::JoinHandle;

use crate::{InferError, InferErrorKind};

/// Stops the inference that an instance is running, and all its later ones.
#[derive(Clone, Default)]
pub struct Interrupt(Arc<Mutex<InterruptState>>);

#[derive(Default)]
struct InterruptState {
    raised: bool,
    running: Option<Arc<StopFlag>>,
}

impl Interrupt {
    pub fn raise(&self) {
        let mut state = self.0.lock();
        state.raised = true;
        state.running.iter().for_each(|flag| flag.set());
    }
}

/// The options of one inference, through which it can be stopped.
pub(crate) struct StopFlag {
    pub options: RunOptions,
    stopped: AtomicBool,
}

impl StopFlag {
    pub fn new() -> Result<Self, InferError> {
        Ok(Self { options: RunOptions::new()?, stopped: AtomicBool::new(false) })
    }

    fn set(&self) {
        self.stopped.store(true, Ordering::SeqCst);
        // This only sets a flag, and cannot fail.
        let _ = self.options.terminate();
    }

    /// Sets the flag at `deadline`, unless the alarm is dropped before then.
    pub fn set_at(self: &Arc<Self>, deadline: Option<Instant>) -> Result<Alarm, InferError> {
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            self.set();
        }
        Ok(Alarm(deadline.map(|deadline| set_alarm(deadline, self)).transpose()?))
    }

    pub fn check(&self) -> Result<(), InferError> {
        if self.stopped.load(Ordering::SeqCst) {
            return Err(InferError::new(InferErrorKind::Stopped, "the inference ran out of time"));
        }
        Ok(())
    }
}

pub(crate) struct Alarm(Option<JoinHandle<()>>);

impl Drop for Alarm {
    fn drop(&mut self) {
        self.0.iter().for_each(JoinHandle::abort);
    }
}

/// Watches one inference. Dropping it stops the inference, since nobody waits for it any more.
pub(crate) struct Watch<'a> {
    pub flag: Arc<StopFlag>,
    interrupt: &'a Interrupt,
}

impl<'a> Watch<'a> {
    pub fn start(interrupt: &'a Interrupt) -> Result<Self, InferError> {
        let flag = Arc::new(StopFlag::new()?);
        let mut state = interrupt.0.lock();
        if state.raised {
            flag.set();
        }
        state.running = Some(Arc::clone(&flag));
        Ok(Self { flag, interrupt })
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.flag.set();
        self.interrupt.0.lock().running = None;
    }
}

/// Timers need a thread of their own, since an inference on the CPU blocks its caller's.
static TIMERS: LazyLock<Option<Handle>> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().enable_time().build().ok()?;
    let handle = runtime.handle().clone();
    let thread = std::thread::Builder::new().name("nn-deadlines".into());
    thread.spawn(move || runtime.block_on(std::future::pending::<()>())).ok()?;
    Some(handle)
});

fn set_alarm(deadline: Instant, flag: &Arc<StopFlag>) -> Result<JoinHandle<()>, InferError> {
    let failed = || InferError::new(InferErrorKind::Runtime, "cannot start a thread for deadlines");
    let flag = Arc::downgrade(flag);
    Ok(TIMERS.as_ref().ok_or_else(failed)?.spawn(async move {
        tokio::time::sleep_until(deadline.into()).await;
        if let Some(flag) = flag.upgrade() {
            flag.set();
        }
    }))
}
