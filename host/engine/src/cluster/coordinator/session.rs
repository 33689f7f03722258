//! The coordinator's side of one worker's link, from its hello to its loss.

use std::collections::HashMap;
use std::sync::Arc;

use rayorch_cluster::protocol::{
    self, EncodedResult, Fault, NodeId, Report, ToCoordinator, ToWorker,
};
use rayorch_cluster::{Error, Link};
use rayorch_sandbox::{GrainResult, StageError};
use rayorch_values::{Blob, BlobStore, ValueError};

use super::Shared;
use super::fleet::{Flight, Loss};
use super::holdings::{self, Holdings};
use crate::cluster::decode;
use crate::executor::{Capacity, Event, Timing};

const LONGEST_NAME_BYTES: usize = 200;
/// Far above any real blob, and low enough that sums of lengths cannot overflow.
const LARGEST_BLOB_BYTES: u64 = 1 << 40;

/// How a worker broke the protocol.
#[derive(Debug, thiserror::Error)]
enum Violation {
    #[error("it said hello twice")]
    SecondHello,
    #[error("it is ready for another plan")]
    OtherPlan,
    #[error("it claims a blob that it cannot have made")]
    ForeignBlob,
    #[error("it reported on the wrong number of items")]
    ResultCount,
    #[error("it reported the wrong number of outputs")]
    OutputCount,
    #[error("it reported a bad value: {0}")]
    BadValue(#[from] ValueError),
}

struct Session {
    shared: Arc<Shared>,
    node: NodeId,
    name: Arc<str>,
    holdings: Arc<Holdings>,
}

pub(super) async fn serve(shared: Arc<Shared>, mut link: Link) {
    let (name, cores) = match link.receive().await {
        Ok(ToCoordinator::Hello { name, cores }) if name.len() <= LONGEST_NAME_BYTES => {
            (name, cores)
        }
        Ok(_) => return link.peer.refuse("it did not start with a hello and a short name"),
        Err(_) => return,
    };
    let holdings = Holdings::new(link.peer.clone(), link.outbox.clone());
    let Some(node) = shared.fleet.lock().join(&name, cores as usize, holdings.clone()) else {
        return link.peer.refuse("the cluster is full");
    };
    let over = shared.fleet.lock().over;
    holdings.send(&if over {
        ToWorker::Goodbye
    } else {
        ToWorker::Setup(shared.catalog.setup(node))
    });

    let session = Session { shared, node, name: name.into(), holdings };
    let ending = loop {
        match link.receive().await.map(|message| session.handle(message)) {
            Ok(Ok(())) => (session.shared.notify)(Event::Room),
            Ok(Err(violation)) => {
                link.peer.refuse(&violation.to_string());
                break Error::Protocol(violation.to_string());
            }
            Err(error) => break error,
        }
    };
    link.peer.leave();
    session.end(&ending);
}

impl Session {
    fn handle(&self, message: ToCoordinator) -> Result<(), Violation> {
        let (mut pressure, mut draining) = (None, false);
        match message {
            ToCoordinator::Hello { .. } => return Err(Violation::SecondHello),
            ToCoordinator::Ready(capacity) => return self.ready(capacity),
            ToCoordinator::Report(report) => self.report(report)?,
            ToCoordinator::Pressure(high) => pressure = Some(high),
            ToCoordinator::Draining => draining = true,
        }
        let mut fleet = self.shared.fleet.lock();
        let Some(member) = fleet.members.get_mut(&self.node) else { return Ok(()) };
        member.pressured = pressure.unwrap_or(member.pressured);
        member.draining |= draining;
        if member.draining && member.jobs.is_empty() && pressure.is_none() {
            let holdings = self.holdings.clone();
            tokio::spawn(async move {
                // What cannot be copied is lost when the worker goes, and made again.
                let _ = holdings::fetch_all(holdings.all()).await;
                holdings.send(&ToWorker::Goodbye);
            });
        }
        Ok(())
    }

    fn ready(
        &self,
        offered: Vec<Result<protocol::Capacity, protocol::Declined>>,
    ) -> Result<(), Violation> {
        let mut fleet = self.shared.fleet.lock();
        if offered.len() != fleet.calls.len() {
            return Err(Violation::OtherPlan);
        }
        tracing::info!("worker {} joined", self.name);
        let capacity = fleet.calls.iter().zip(offered).map(|(call, offered)| match offered {
            Ok(protocol::Capacity { replicas, devices }) => {
                Some(Capacity { replicas: replicas as usize, devices: devices as usize })
            }
            Err(reason) => {
                tracing::info!("worker {} will not run `{}`: {}", self.name, call.name, reason.0);
                None
            }
        });
        let capacity = capacity.collect();
        fleet.ready(self.node, capacity);
        Ok(())
    }

    fn report(&self, report: Report) -> Result<(), Violation> {
        if report.blobs.iter().any(|(id, length)| {
            BlobStore::node_of(*id) != self.node || *length > LARGEST_BLOB_BYTES
        }) {
            return Err(Violation::ForeignBlob);
        }
        // Claim the blobs first: if the report turns out not to count, dropping the claims frees them.
        let claim = |(id, length): &(u64, u64)| {
            (*id, self.holdings.claim(*id, *length, &self.shared.blobs))
        };
        let made: HashMap<_, _> = report.blobs.iter().map(claim).collect();
        let returned = matches!(report.result, Err(Fault::Returned | Fault::Unable(_)));
        let Some(flight) = self.shared.fleet.lock().take_report(self.node, &report, returned)
        else {
            return Ok(());
        };

        let (job, notify) = (report.job, &self.shared.notify);
        let result = match report.result.map(|outcomes| self.accept(outcomes, &flight, &made)) {
            Ok(Ok(outcomes)) => Ok(outcomes),
            Ok(Err(violation)) => {
                notify(Event::Returned(job));
                return Err(violation);
            }
            Err(Fault::Attempt(cause)) => Err(StageError::Attempt(cause)),
            Err(Fault::Unable(cause)) if !self.withdraw_from(flight.call, &cause) => {
                Err(StageError::Fatal(format!("on worker {}: {cause}", self.name)))
            }
            Err(_) => {
                notify(Event::Returned(job));
                return Ok(());
            }
        };
        let timing = Timing { total: report.total, waiting: report.waiting };
        notify(Event::Finished { job, result, timing, worker: Some(self.name.clone()) });
        Ok(())
    }

    /// Gives this worker no more of `call`. Returns false if that leaves the Call with no worker.
    fn withdraw_from(&self, call: usize, cause: &str) -> bool {
        let mut fleet = self.shared.fleet.lock();
        let had = fleet
            .members
            .get_mut(&self.node)
            .and_then(|member| member.capacity.get_mut(call)?.take());
        let others = fleet.parallelism(call) > 0;
        if had.is_some() && others {
            tracing::warn!("worker {} cannot run `{}`: {cause}", self.name, fleet.calls[call].name);
        }
        others
    }

    fn accept(
        &self,
        outcomes: Vec<EncodedResult>,
        flight: &Flight,
        made: &HashMap<u64, Blob>,
    ) -> Result<Vec<GrainResult>, Violation> {
        if outcomes.len() != flight.grains {
            return Err(Violation::ResultCount);
        }
        let value = |bytes: Vec<u8>| {
            let resolve = |id| flight.blobs.get(&id).or_else(|| made.get(&id)).cloned();
            decode(&bytes, &self.shared.blobs, resolve)
        };
        let outcome = |outcome| match outcome {
            EncodedResult::Values(values) if values.len() == self.shared.outputs[flight.call] => {
                Ok(GrainResult::Values(values.into_iter().map(value).collect::<Result<_, _>>()?))
            }
            EncodedResult::Values(_) => Err(Violation::OutputCount),
            EncodedResult::RecordFailure(cause) => Ok(GrainResult::RecordFailure(cause)),
            EncodedResult::GroupFailure(cause) => Ok(GrainResult::GroupFailure(cause)),
        };
        outcomes.into_iter().map(outcome).collect()
    }

    fn end(&self, ending: &Error) {
        let mut fleet = self.shared.fleet.lock();
        let Some((member, Loss { jobs, blobs })) = fleet.leave(self.node) else { return };
        if fleet.over {
            return;
        }
        if member.draining && jobs.is_empty() && blobs.is_empty() {
            return tracing::info!("worker {} has drained and left", self.name);
        }
        tracing::warn!("worker {} was lost: {ending}", self.name);
        fleet.summaries.entry(self.name.to_string()).or_default().losses += 1;
        (self.shared.notify)(Event::Lost { jobs, blobs });
    }
}
