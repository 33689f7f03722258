//! Which worker gets a job, and how many each may have.

use std::time::Duration;

use rayorch_cluster::protocol::{Capacity, NodeId};
use rayorch_core::{Offer, Pressure, Resource};
use rayorch_values::BlobStore;

use super::fleet::{Fleet, Flight, Member};
use crate::executor::JobId;

/// What a report and the next job spend in queues and threads, on top of the network's round trip.
const TURNAROUND: Duration = Duration::from_millis(1);
/// Below this share of a batch's time, a round trip is not worth hiding: a queued batch would
/// only unbalance the end of the run.
const NEGLIGIBLE_SHARE: f64 = 0.01;
const MOST_PREFETCH_FOR_EACH_REPLICA: f64 = 16.0;
/// Weighs waiting for a blob's worker against moving the blob: about a 10 Gbit/s link, shared.
const BLOB_BYTES_A_SECOND: f64 = 500e6;
const MOST_REMEMBERED_READERS: usize = 10_000;
/// A batch is a straggler once it has taken this many times the usual, and at least this long.
const STRAGGLER_FACTOR: u32 = 4;
const SHORTEST_STRAGGLER: Duration = Duration::from_secs(1);

impl Fleet {
    pub fn offer(&mut self, call: usize) -> Option<Offer> {
        let (mut parallelism, mut best, mut pressure) = (0, None, Pressure::High);
        for (_, member, capacity) in self.able(call) {
            parallelism += capacity.replicas as usize;
            let load = member.load[call];
            let resource = match capacity.devices as usize {
                _ if load >= self.credit(member, call, capacity) => continue,
                devices if load < devices => Resource::Device,
                _ if load >= capacity.replicas as usize => Resource::Prefetch,
                0 => Resource::Core,
                _ => Resource::Queue,
            };
            best = best.into_iter().chain([resource]).min();
            if !member.pressured {
                pressure = Pressure::Low;
            }
        }
        self.note_demand(call, parallelism > 0);
        best.map(|resource| Offer { parallelism, resource, pressure })
    }

    pub fn parallelism(&self, call: usize) -> usize {
        self.able(call).map(|(.., capacity)| capacity.replicas as usize).sum()
    }

    /// Sends `job` where it should start soonest. False if no worker has room.
    pub fn place(&mut self, job: JobId) -> bool {
        let Some(flight) = self.flights.get(&job) else { return true };
        let bytes: u64 = flight.blobs.values().map(|blob| blob.len()).sum();
        let candidates = self.able(flight.call).filter_map(|(node, member, capacity)| {
            let (near, credit) =
                (self.bytes_at(flight, node), self.credit(member, flight.call, capacity));
            // The worker that has the blobs may be worth a longer queue.
            let room = member.load[flight.call] < if near > 0 { 2 * credit } else { credit };
            let safe = !flight.suspect || member.jobs.values().all(|(_, suspect)| !suspect);
            let seconds = self.wait_seconds(member, flight.call, capacity)
                + (bytes - near) as f64 / BLOB_BYTES_A_SECOND;
            (room && safe).then_some((
                node,
                (
                    member.pressured && near == 0,
                    seconds,
                    member.jobs.len() as f64 / member.cores as f64,
                ),
            ))
        });
        let best = candidates
            .min_by(|(_, a), (_, b)| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        let Some((node, _)) = best else { return false };

        if self.last_reader.len() > MOST_REMEMBERED_READERS {
            self.last_reader.clear();
        }
        self.last_reader.extend(
            flight.blobs.keys().filter(|id| BlobStore::node_of(**id) == 0).map(|id| (*id, node)),
        );
        self.send(job, node);
        true
    }

    /// Once the inputs have run out, gives idle workers a copy of each batch that is taking too long.
    pub fn duplicate_stragglers(&mut self) {
        let is_straggler = |flight: &Flight| {
            let call = &self.calls[flight.call];
            let late = call.batch_time.is_some_and(|usual| {
                flight.sent.elapsed()
                    > usual.saturating_mul(STRAGGLER_FACTOR).max(SHORTEST_STRAGGLER)
            });
            self.inputs_closed
                && late
                && flight.workers.len() == 1
                && !flight.suspect
                && !call.has_effects
        };
        let stragglers = self.flights.iter().filter(|(_, flight)| is_straggler(flight));
        for (job, call) in stragglers.map(|(job, flight)| (*job, flight.call)).collect::<Vec<_>>() {
            let idle = self
                .able(call)
                .find(|(_, member, _)| member.jobs.is_empty())
                .map(|(node, ..)| node);
            if let Some(node) = idle {
                tracing::debug!("a slow batch of `{}` runs a second time", self.calls[call].name);
                self.send(job, node);
            }
        }
    }

    /// The workers that may run `call`. Where some have GPUs for it, only those.
    fn able(&self, call: usize) -> impl Iterator<Item = (NodeId, &Member, Capacity)> {
        let willing = move || {
            let members =
                self.members.iter().filter(|(_, member)| !member.draining && self.awaited == 0);
            members.filter_map(move |(node, member)| {
                Some((*node, member, (*member.capacity.get(call)?)?))
            })
        };
        let on_gpus = willing().any(|(.., capacity)| capacity.devices > 0);
        willing().filter(move |(.., capacity)| !on_gpus || capacity.devices > 0)
    }

    /// How many jobs of `call` a worker may have: those that it can run, and enough more to keep
    /// it busy while a report and the next job cross the network.
    fn credit(&self, member: &Member, call: usize, capacity: Capacity) -> usize {
        let (state, replicas) = (&self.calls[call], capacity.replicas as usize);
        let gap = (member.round_trip + TURNAROUND).as_secs_f64();
        let share = state
            .batch_time
            .map_or(0.0, |batch| gap / batch.as_secs_f64())
            .min(MOST_PREFETCH_FOR_EACH_REPLICA);
        let prefetch =
            if share < NEGLIGIBLE_SHARE { 0 } else { (share * replicas as f64).ceil() as usize };
        replicas + prefetch.max(usize::from(state.moves_blobs))
    }

    /// An estimate of how long a new job would wait for a replica, or for a core.
    fn wait_seconds(&self, member: &Member, call: usize, capacity: Capacity) -> f64 {
        let rounds = member.load[call] / (capacity.replicas as usize).max(1);
        let for_replica =
            rounds as f64 * self.calls[call].batch_time.unwrap_or_default().as_secs_f64();
        let work = self
            .calls
            .iter()
            .zip(&member.load)
            .map(|(call, load)| call.compute_time.as_secs_f64() * *load as f64);
        let for_core = if member.jobs.len() < member.cores {
            0.0
        } else {
            work.sum::<f64>() / member.cores as f64
        };
        for_replica.max(for_core)
    }

    fn bytes_at(&self, flight: &Flight, node: NodeId) -> u64 {
        let is_there =
            |id: u64| BlobStore::node_of(id) == node || self.last_reader.get(&id) == Some(&node);
        flight.blobs.values().filter(|blob| is_there(blob.id())).map(|blob| blob.len()).sum()
    }
}
