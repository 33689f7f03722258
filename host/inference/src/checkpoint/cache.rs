//! The state of several sequences on one device, and the calls that advance it.

use std::sync::Arc;

use super::bounds::Bounds;
use super::room::Lease;
use super::state::Tensors;
use super::{Checkpoint, Replica};
use crate::runner::GPU_LOADS;
use crate::session::Session;
use crate::stop::StopFlag;
use crate::{Deadline, InferError, Interrupt, NamedOperand};

/// A key-value cache with a sequence in each row. It starts as zeros, and holds its room on the
/// device until it is dropped.
///
/// Only one call at a time touches the memory. Each takes `&mut self`; and if a caller stops
/// waiting for a GPU, its work still ends before the next in the same queue begins.
pub struct Cache {
    /// Work in a GPU's queue keeps this alive.
    pub(super) held: Arc<Held>,
    pub(super) checkpoint: Arc<Checkpoint>,
    pub(super) replica: usize,
    pub(super) bounds: Bounds,
}

/// The fields drop in this order, so that whoever gets the room finds the memory free.
pub(super) struct Held {
    pub tensors: Tensors,
    pub _lease: Lease,
}

impl Cache {
    pub fn rows(&self) -> u32 {
        self.held.tensors.rows
    }

    /// Runs a graph on `count` rows from `first`, and updates their state in place. On the CPU the
    /// future blocks its thread; on a GPU it yields until the outputs are ready.
    pub async fn compute(
        &mut self,
        graph: &str,
        [first, count]: [u32; 2],
        inputs: Vec<NamedOperand>,
        deadline: &Deadline,
        interrupt: &Interrupt,
    ) -> Result<Vec<NamedOperand>, InferError> {
        let Replica { share, runner, sessions } = &self.checkpoint.replicas[self.replica];
        let (&graph, session) = sessions.get_key_value(graph).ok_or_else(|| {
            let known = sessions.keys().copied().collect::<Vec<_>>().join("`, `");
            InferError::invalid(format!("the model has no graph `{graph:.80}`; it has `{known}`"))
        })?;
        let (session, held, bounds) = (Arc::clone(session), Arc::clone(&self.held), self.bounds);
        let booking = GPU_LOADS.book(share.gpu.into_iter());
        let work = move |flag: &StopFlag| {
            let _booking = booking;
            let call = Call { graph, first, count, inputs };
            // SAFETY: the tensors are on this replica's device, and see one call at a time.
            unsafe { call.run(&session, &held.tensors, bounds, flag) }
        };
        runner.run(deadline, interrupt, work).await
    }

    /// Copies a row over another.
    pub async fn copy_row(
        &mut self,
        [source, target]: [u32; 2],
        deadline: &Deadline,
        interrupt: &Interrupt,
    ) -> Result<(), InferError> {
        let held = Arc::clone(&self.held);
        // SAFETY: the tensors see one call at a time.
        let work = move |_: &StopFlag| unsafe { held.tensors.copy_row(source, target) };
        self.checkpoint.replicas[self.replica].runner.run(deadline, interrupt, work).await
    }
}

pub(super) struct Call {
    pub graph: &'static str,
    pub first: u32,
    pub count: u32,
    pub inputs: Vec<NamedOperand>,
}

impl Call {
    /// # Safety
    ///
    /// `tensors` must be on the session's device, have the room that `bounds` says, and be used by
    /// nothing else meanwhile.
    pub unsafe fn run(
        self,
        session: &Session,
        tensors: &Tensors,
        bounds: Bounds,
        flag: &StopFlag,
    ) -> Result<Vec<NamedOperand>, InferError> {
        let state = tensors.views(self.first, self.count)?;
        bounds.check(self.graph, self.count, &self.inputs)?;
        // SAFETY: the views are within the tensors, and the inputs have just been checked.
        unsafe { session.run_bound(self.inputs, &state, flag) }
    }
}
