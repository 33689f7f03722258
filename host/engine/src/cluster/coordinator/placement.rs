//! Which worker gets a job, and how many each may have.

use std::time::Duration;

use rayorch_cluster::protocol::NodeId;
use rayorch_core::{Offer, Pressure};
use rayorch_values::BlobStore;

use super::fleet::{Fleet, Flight, Member};
use crate::executor::{Capacity, Handoff, JobId};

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
            parallelism += capacity.replicas;
            if member.load[call] >= self.credit(member, call, capacity) {
                continue;
            }
            best = best.into_iter().chain([capacity.resource(member.load[call])]).min();
            if !member.pressured {
                pressure = Pressure::Low;
            }
        }
        self.note_demand(call, parallelism > 0);
        best.map(|resource| Offer { parallelism, resource, pressure })
    }

    pub fn parallelism(&self, call: usize) -> usize {
        self.able(call).map(|(.., capacity)| capacity.replicas).sum()
    }

    /// Sends `job` where it should start soonest. Returns false if no worker has room.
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
            let jobs_for_each_core = member.jobs.len() as f64 / member.cores as f64;
            let cost = (member.pressured && near == 0, seconds, jobs_for_each_core);
            (room && safe).then_some((node, cost))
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

    /// The workers that may run `call`. If some have GPUs for it, only those are returned.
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

    /// How many jobs of `call` a worker may have. With blobs it gets one spare, to fetch them early.
    fn credit(&self, member: &Member, call: usize, capacity: Capacity) -> usize {
        let (state, handoff) =
            (&self.calls[call], Handoff::Network { round_trip: member.round_trip });
        capacity.replicas + capacity.ahead(state.batch_time, handoff).max(state.moves_blobs.into())
    }

    /// An estimate of how long a new job would wait for a replica, or for a core.
    fn wait_seconds(&self, member: &Member, call: usize, capacity: Capacity) -> f64 {
        let rounds = member.load[call] / capacity.replicas.max(1);
        let for_replica =
            rounds as f64 * self.calls[call].batch_time.unwrap_or_default().as_secs_f64();
        let work =
            self.calls.iter().zip(&member.load).map(|(call, load)| {
                call.compute_time.unwrap_or_default().as_secs_f64() * *load as f64
            });
        let has_free_core = member.jobs.len() < member.cores;
        for_replica.max(if has_free_core { 0.0 } else { work.sum::<f64>() / member.cores as f64 })
    }

    fn bytes_at(&self, flight: &Flight, node: NodeId) -> u64 {
        let is_there =
            |id: u64| BlobStore::node_of(id) == node || self.last_reader.get(&id) == Some(&node);
        flight.blobs.values().filter(|blob| is_there(blob.id())).map(|blob| blob.len()).sum()
    }
}
