//! The flow compiler, lineage, queues and commits of rayorch-host, with no I/O.
//!
//! A [`Plan`] comes from [`flow`] text or a [`PlanBuilder`]. A [`Scheduler`] runs it as a state
//! machine: inputs and reports go in, batches and finished inputs come out, and time is an
//! argument. It looks inside a value only through [`Values`].
//!
//! A *Domain* is a level of the hierarchy, such as PDFs or pages, and an *Entity* is one unit in
//! it. An *Expansion* is the ordered children of one Entity. A *Port* is an edge of the flow, and
//! an *Item* is its result for one Entity. A *Call* is one use of a stage, and a *Grain* is one
//! Call on one Entity. A Grain is *sealed* once its result is final, whether or not it ran.
//!
//! ```
//! use std::time::Duration;
//! use rayorch_core::*;
//!
//! struct Numbers;
//! impl Values for Numbers {
//!     type Value = Vec<u32>;
//!     fn as_bool(&self, _: &Vec<u32>) -> Option<bool> { None }
//!     fn list_len(&self, list: &Vec<u32>) -> Option<usize> { Some(list.len()) }
//!     fn elements(&self, list: &Vec<u32>) -> Vec<Vec<u32>> { list.iter().map(|n| vec![*n]).collect() }
//!     fn list(&self, items: &[Vec<u32>]) -> Vec<u32> { items.concat() }
//! }
//!
//! let mut plan = PlanBuilder::default();
//! let document = plan.source("document");
//! let pages = plan.expand(&[document])?;
//! let squares = plan.call("square", &Stage::untyped(1, 1), &[pages[0].into()])?;
//! let gathered = plan.reduce(&squares, None)?;
//! plan.sink("out", gathered[0]);
//!
//! let mut scheduler = Scheduler::new(plan.finish()?.into(), Numbers, Policy::Adaptive);
//! let now = Duration::ZERO;
//! scheduler.admit(InputId(0), vec![vec![1, 2, 3]], Vec::new())?;
//! while let Some(batch) = scheduler.next_batch(now, |_| Some(Offer::cores(1))) {
//!     let square = |grain: &Inputs<Vec<u32>>| grain.iter().flatten().map(|n| vec![n[0] * n[0]]).collect();
//!     let reports = batch.grains.iter().map(|grain| Report::Values(square(grain))).collect();
//!     scheduler.commit(batch.call, &batch.tickets, reports)?;
//! }
//! let finished = scheduler.poll_finished().expect("every Grain has reported");
//! assert_eq!(finished.outputs[0].rows[0].1, [1, 4, 9]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod diagnostic;
mod dispatch;
pub mod flow;
mod lineage;
mod plan;
mod record;
mod scheduler;
#[cfg(test)]
mod tests;

pub use dispatch::{CallCounts, Offer, Policy, Pressure, Resource, Ticket};
pub use lineage::{Contradiction, Recalled, Values};
pub use plan::{
    Argument, Call, CallId, CallOptions, Domain, DomainId, Node, NodeId, Op, Plan, PlanBuilder,
    PlanError, Port, PortId, Reservation, Shape, Sink, Stage, StagePort,
};
pub use record::{
    Failure, FailureKind, Fate, Finished, InputId, Inputs, Ordinals, Outcome, Output, Outputs,
    Span, Status,
};
pub use scheduler::{Batch, Report, Scheduler};
