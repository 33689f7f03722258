//! Stops a running inference from outside: at its deadline, or on an interrupt.
//!
//! ONNX Runtime looks at the flag between operators, so the current operator always finishes.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use ort::session::RunOptions;
use parking_lot::{Condvar, Mutex};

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
    fn set(&self) {
        self.stopped.store(true, Ordering::SeqCst);
        // This only sets a flag, and cannot fail.
        let _ = self.options.terminate();
    }

    pub fn check(&self) -> Result<(), InferError> {
        if self.stopped.load(Ordering::SeqCst) {
            return Err(InferError::new(InferErrorKind::Stopped, "the inference ran out of time"));
        }
        Ok(())
    }
}

/// Watches one inference. Dropping it stops the inference, since nobody waits for it any more.
pub(crate) struct Watch<'a> {
    pub flag: Arc<StopFlag>,
    interrupt: &'a Interrupt,
    alarm: Option<AlarmKey>,
}

impl<'a> Watch<'a> {
    pub fn start(deadline: Option<Instant>, interrupt: &'a Interrupt) -> Result<Self, InferError> {
        let options = RunOptions::new().map_err(InferError::from_ort)?;
        let flag = Arc::new(StopFlag { options, stopped: AtomicBool::new(false) });
        let alarm = deadline.map(|deadline| set_alarm(deadline, &flag)).transpose()?;
        let mut state = interrupt.0.lock();
        if state.raised || deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            flag.set();
        }
        state.running = Some(Arc::clone(&flag));
        Ok(Self { flag, interrupt, alarm })
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.flag.set();
        self.interrupt.0.lock().running = None;
        if let Some(key) = &self.alarm {
            ALARMS.lock().pending.remove(key);
        }
    }
}

type AlarmKey = (Instant, u64);

struct Alarms {
    pending: BTreeMap<AlarmKey, Arc<StopFlag>>,
    /// When the thread looks next. Later alarms need not wake it, and most alarms are later.
    next_look: Option<Instant>,
}

static ALARMS: Mutex<Alarms> = Mutex::new(Alarms { pending: BTreeMap::new(), next_look: None });
static EARLIER_ALARM: Condvar = Condvar::new();

fn set_alarm(deadline: Instant, flag: &Arc<StopFlag>) -> Result<AlarmKey, InferError> {
    static SERIAL: AtomicU64 = AtomicU64::new(0);
    static STARTED: OnceLock<bool> = OnceLock::new();
    let start =
        || std::thread::Builder::new().name("nn-deadlines".into()).spawn(ring_alarms).is_ok();
    if !STARTED.get_or_init(start) {
        return Err(InferError::new(
            InferErrorKind::Runtime,
            "cannot start a thread for deadlines",
        ));
    }
    let key = (deadline, SERIAL.fetch_add(1, Ordering::Relaxed));
    let mut alarms = ALARMS.lock();
    alarms.pending.insert(key, Arc::clone(flag));
    if alarms.next_look.is_none_or(|next_look| deadline < next_look) {
        EARLIER_ALARM.notify_one();
    }
    Ok(key)
}

fn ring_alarms() {
    let mut alarms = ALARMS.lock();
    loop {
        while let Some(due) =
            alarms.pending.first_entry().filter(|due| due.key().0 <= Instant::now())
        {
            due.remove().set();
        }
        alarms.next_look = alarms.pending.keys().next().map(|key| key.0);
        match alarms.next_look {
            Some(time) => _ = EARLIER_ALARM.wait_until(&mut alarms, time),
            None => EARLIER_ALARM.wait(&mut alarms),
        }
    }
}
