//! Stops guests from another thread.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

/// Once triggered, stops every instance that was made with it. It cannot be reset.
#[derive(Clone, Default)]
pub struct Interrupt(Arc<Shared>);

pub(crate) type Listener = dyn Fn() + Send + Sync;

#[derive(Default)]
struct Shared {
    triggered: AtomicBool,
    listeners: Mutex<Vec<Weak<Listener>>>,
}

impl Interrupt {
    pub fn trigger(&self) {
        self.0.triggered.store(true, SeqCst);
        self.0.listeners.lock().iter().filter_map(Weak::upgrade).for_each(|listener| listener());
    }

    pub fn is_triggered(&self) -> bool {
        self.0.triggered.load(SeqCst)
    }

    /// Calls `listener` on each later trigger, for as long as the caller keeps it.
    pub(crate) fn listen(&self, listener: &Arc<Listener>) {
        let mut listeners = self.0.listeners.lock();
        listeners.retain(|listener| listener.strong_count() > 0);
        listeners.push(Arc::downgrade(listener));
    }
}

impl std::fmt::Debug for Interrupt {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Interrupt").field("triggered", &self.is_triggered()).finish()
    }
}
