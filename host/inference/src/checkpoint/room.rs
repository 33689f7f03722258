//! How much of a device's memory caches may take, over all the models of the process.
//!
//! | Device | Caches share | Counted against |
//! |---|---|---|
//! | GPU | four fifths of what the weights and the runtime's arenas leave free | |
//! | CPU | half of the run's budget, but always one row | the run's budget |
//! | CPU, with `memory` | nothing: the model has its own | |
//!
//! On any device, a model's `memory` bounds its weights and its caches together.

use std::collections::BTreeMap;

use parking_lot::{Mutex, MutexGuard};
use rayorch_values::{Budget, Charge};
use tokio::sync::Notify;

use crate::{InferError, InferErrorKind, free_memory};

/// The bytes in caches on each GPU, and under `None` those that share the run's budget.
static SHARED: Mutex<BTreeMap<Option<usize>, Budget>> = Mutex::new(BTreeMap::new());
/// Signalled whenever a cache is dropped.
pub(super) static FREED: Notify = Notify::const_new();

/// One model's claim on one device.
pub(super) struct Share {
    pub gpu: Option<usize>,
    /// What `memory` leaves after the weights, if it is set.
    own: Option<Budget>,
}

impl Share {
    pub fn new(gpu: Option<usize>, limit_bytes: Option<u64>) -> Self {
        Self { gpu, own: limit_bytes.map(Budget::new) }
    }

    fn is_in_budget(&self) -> bool {
        self.gpu.is_none() && self.own.is_none()
    }
}

pub(super) struct Room {
    /// What would be free if every cache were dropped.
    pub most_bytes: u64,
    pub free_bytes: u64,
}

/// The right to measure room and to take it. It is held until the memory has been allocated, since
/// a GPU's free memory shows a cache only from then on.
pub(super) struct Turn(MutexGuard<'static, BTreeMap<Option<usize>, Budget>>);

impl Turn {
    pub fn take() -> Self {
        Self(SHARED.lock())
    }

    pub fn room(
        &mut self,
        share: &Share,
        run: &Budget,
        row_bytes: u64,
    ) -> Result<Room, InferError> {
        let used = self.shared(share).used();
        let most_bytes = match share.gpu {
            Some(ordinal) => {
                let lost = |error| {
                    InferError::new(InferErrorKind::DeviceLost, format!("cuda:{ordinal}: {error}"))
                };
                // The rest is for the activations of the inferences to come.
                (free_memory(ordinal).map_err(lost)?.0 + used) / 5 * 4
            }
            // The budget is a soft limit, which slows a run down but fails no input.
            None if share.is_in_budget() => (run.limit() / 2).max(row_bytes),
            None => u64::MAX,
        };
        let mut room = Room { most_bytes, free_bytes: most_bytes.saturating_sub(used) };
        if let Some(own) = &share.own {
            room.most_bytes = room.most_bytes.min(own.limit());
            room.free_bytes = room.free_bytes.min(own.limit().saturating_sub(own.used()));
        }
        Ok(room)
    }

    pub fn lease(&mut self, share: &Share, run: &Budget, bytes: u64) -> Lease {
        let mut charges = Vec::from_iter(share.own.iter().map(|own| own.charge(bytes)));
        if share.gpu.is_some() || share.is_in_budget() {
            charges.push(self.shared(share).charge(bytes));
        }
        if share.is_in_budget() {
            charges.push(run.charge(bytes));
        }
        Lease(charges)
    }

    fn shared(&mut self, share: &Share) -> &Budget {
        self.0.entry(share.gpu).or_insert_with(|| Budget::new(u64::MAX))
    }
}

/// The room of one cache.
pub(super) struct Lease(Vec<Charge>);

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.clear();
        FREED.notify_waiters();
    }
}
