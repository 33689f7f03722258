//! How many batches of a Call one machine may have. This machine and a cluster's workers follow
//! the same rules, and differ only in what it takes to hand them the next batch.

use std::time::Duration;

use rayorch_core::{Pressure, Resource};
use rayorch_values::Budget;

use crate::pipeline::Stage;

/// One batch computes on a device while the next is prepared.
const BATCHES_FOR_EACH_DEVICE: usize = 2;
/// Waking the driver for the next batch takes a good part of this, so briefer ones are queued ahead.
const BRIEF: Duration = Duration::from_micros(500);
const AHEAD_FOR_EACH_THREAD: usize = 4;
/// What a report and the next job spend in queues and threads, on top of the network's round trip.
const TURNAROUND: Duration = Duration::from_millis(1);
/// Below this share of a batch's time, a round trip is not worth hiding: a queued batch would
/// only unbalance the end of the run.
const NEGLIGIBLE_SHARE: f64 = 0.01;
const MOST_AHEAD_FOR_EACH_REPLICA: f64 = 16.0;

#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    /// How many batches can run at once.
    pub replicas: usize,
    /// How many GPUs they run on.
    pub devices: usize,
}

/// How a batch reaches the machine that runs it.
pub(crate) enum Handoff {
    Thread { cores: usize },
    Network { round_trip: Duration },
}

impl Capacity {
    pub fn of(stage: &Stage, cores: usize) -> Self {
        let devices = stage.device_count();
        let default = cores.max(devices * BATCHES_FOR_EACH_DEVICE);
        Self { replicas: stage.table.replicas.map_or(default, usize::from), devices }
    }

    /// What one more batch would put to use on a machine that already has `load` of them.
    pub fn resource(self, load: usize) -> Resource {
        match self.devices {
            _ if load >= self.replicas => Resource::Prefetch,
            0 => Resource::Core,
            devices if load < devices => Resource::Device,
            _ => Resource::Queue,
        }
    }

    /// How many batches may wait behind the running ones, so that no replica idles in the handoff.
    pub fn ahead(self, batch_time: Option<Duration>, handoff: Handoff) -> usize {
        match (batch_time, handoff) {
            (Some(time), Handoff::Thread { cores }) if time < BRIEF => {
                AHEAD_FOR_EACH_THREAD * self.replicas.min(cores)
            }
            (Some(time), Handoff::Network { round_trip }) => {
                let share = (round_trip + TURNAROUND).div_duration_f64(time);
                let batches = share.min(MOST_AHEAD_FOR_EACH_REPLICA) * self.replicas as f64;
                if share < NEGLIGIBLE_SHARE { 0 } else { batches.ceil() as usize }
            }
            _ => 0,
        }
    }
}

pub(crate) fn moving_average(old: Option<Duration>, new: Duration) -> Option<Duration> {
    Some(old.map_or(new, |old| (old / 4 * 3).saturating_add(new / 4)))
}

/// The last quarter of a budget is kept for the results of the batches in flight.
pub(crate) fn pressure(budget: &Budget) -> Pressure {
    if budget.used() > budget.limit() / 4 * 3 { Pressure::High } else { Pressure::Low }
}
