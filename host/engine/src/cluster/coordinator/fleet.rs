//! Who is in the cluster, and which jobs each has.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rayorch_cluster::Frame;
use rayorch_cluster::protocol::{BlobPlace, NodeId, Report, ToWorker};
use rayorch_values::{Blob, BlobStore};

use super::holdings::{Held, Holdings};
use crate::executor::{Capacity, JobId, moving_average};
use crate::pipeline::{Pipeline, Stage};
use crate::profile::WorkerSummary;

const FIRST_REMINDER: Duration = Duration::from_secs(3);
const REMIND_EVERY: Duration = Duration::from_secs(30);

pub(super) struct Fleet {
    pub members: BTreeMap<NodeId, Member>,
    /// The holdings of workers that have left, kept while a copy of any of their blobs is in use.
    departed: HashMap<NodeId, Arc<Holdings>>,
    last_node: NodeId,
    pub calls: Vec<CallState>,
    pub flights: HashMap<JobId, Flight>,
    /// Jobs that wait because the room offered for them was gone when they were submitted.
    unplaced: VecDeque<JobId>,
    /// The worker that was last given each of the coordinator's own blobs, and so may have it still.
    pub last_reader: HashMap<u64, NodeId>,
    /// How many workers must be ready before anything runs.
    pub awaited: usize,
    pub summaries: BTreeMap<String, WorkerSummary>,
    pub inputs_closed: bool,
    pub over: bool,
}

pub(super) struct Member {
    pub name: Arc<str>,
    pub cores: usize,
    pub holdings: Arc<Holdings>,
    /// For each Call; empty until the worker is ready.
    pub capacity: Vec<Option<Capacity>>,
    /// Its jobs, each with its Call and whether it is suspect, and their number for each Call.
    pub jobs: HashMap<JobId, (usize, bool)>,
    pub load: Vec<usize>,
    pub round_trip: Duration,
    pub pressured: bool,
    pub draining: bool,
}

pub(super) struct CallState {
    pub name: String,
    /// It reaches outside its sandbox, so it is never run twice just to save time.
    pub has_effects: bool,
    pub moves_blobs: bool,
    /// Moving averages over its batches.
    pub batch_time: Option<Duration>,
    pub compute_time: Option<Duration>,
    /// When next to say that no worker can run it, if that is so.
    pub reminder: Option<Instant>,
}

/// A job in flight: submitted, and not yet reported on.
pub(super) struct Flight {
    pub call: usize,
    pub grains: usize,
    pub suspect: bool,
    pub frame: Frame,
    pub blobs: HashMap<u64, Blob>,
    pub workers: Vec<NodeId>,
    pub sent: Instant,
}

/// The jobs and blobs that were lost with a worker.
pub(super) struct Loss {
    pub jobs: Vec<JobId>,
    pub blobs: HashSet<u64>,
}

impl Fleet {
    pub fn new(pipeline: &Pipeline, min_workers: usize) -> Self {
        let call = |Stage { spec, table, .. }: &Stage| CallState {
            name: spec.call.clone(),
            has_effects: !table.hosts.is_empty() || table.folders.iter().any(|folder| folder.write),
            moves_blobs: false,
            batch_time: None,
            compute_time: None,
            reminder: None,
        };
        Self {
            members: BTreeMap::new(),
            departed: HashMap::new(),
            last_node: 0,
            calls: pipeline.stages.iter().map(call).collect(),
            flights: HashMap::new(),
            unplaced: VecDeque::new(),
            last_reader: HashMap::new(),
            awaited: min_workers,
            summaries: BTreeMap::new(),
            inputs_closed: false,
            over: false,
        }
    }

    /// Gives the worker a number that no living blob carries.
    pub fn join(&mut self, name: &str, cores: usize, holdings: Arc<Holdings>) -> Option<NodeId> {
        let mut numbers = (1..=NodeId::MAX).map(|step| self.last_node.wrapping_add(step));
        let node = numbers.find(|node| {
            *node != 0 && !self.members.contains_key(node) && !self.departed.contains_key(node)
        })?;
        self.last_node = node;
        self.summaries.entry(name.to_owned()).or_default();
        let member = Member {
            name: name.into(),
            cores: cores.max(1),
            round_trip: holdings.peer.round_trip(),
            holdings,
            capacity: Vec::new(),
            jobs: HashMap::new(),
            load: vec![0; self.calls.len()],
            pressured: false,
            draining: false,
        };
        self.members.insert(node, member);
        Some(node)
    }

    pub fn ready(&mut self, node: NodeId, capacity: Vec<Option<Capacity>>) {
        if let Some(member) = self.members.get_mut(&node) {
            member.capacity = capacity;
        }
        if self.members.values().filter(|member| !member.capacity.is_empty()).count()
            >= self.awaited
        {
            if self.awaited > 1 {
                tracing::info!("starting, with {} workers", self.awaited);
            }
            self.awaited = 0;
        }
        self.place_waiting();
    }

    pub fn leave(&mut self, node: NodeId) -> Option<(Member, Loss)> {
        let member = self.members.remove(&node)?;
        let mut jobs: Vec<_> =
            member.jobs.keys().copied().filter(|job| self.withdraw(*job, node)).collect();
        jobs.sort_unstable();
        let uncopied = member.holdings.all().into_iter().filter(|held| !held.is_whole());
        let blobs = uncopied.map(|held| held.id()).collect();
        self.departed.insert(node, member.holdings.clone());
        Some((member, Loss { jobs, blobs }))
    }

    pub fn submit(&mut self, job: JobId, flight: Flight) {
        self.calls[flight.call].moves_blobs |= !flight.blobs.is_empty();
        self.flights.insert(job, flight);
        if !self.place(job) {
            self.unplaced.push_back(job);
        }
    }

    /// Frees the worker's room, and returns the job if this report counts. Of a job that was sent
    /// to two workers, the first result counts; a `returned` job counts once both have returned it.
    pub fn take_report(&mut self, node: NodeId, report: &Report, returned: bool) -> Option<Flight> {
        let member = self.members.get_mut(&node)?;
        let (call, _) = member.jobs.remove(&report.job)?;
        member.load[call] -= 1;
        let summary = self.summaries.entry(member.name.to_string()).or_default();
        summary.fetched_bytes = summary.fetched_bytes.saturating_add(report.fetched_bytes);

        let others = |flight: &mut Flight| {
            flight.workers.retain(|worker| *worker != node);
            !flight.workers.is_empty()
        };
        let awaits_another = self.flights.get_mut(&report.job).is_some_and(others) && returned;
        let flight = if awaits_another { None } else { self.flights.remove(&report.job) };
        if let (Some(flight), false) = (&flight, returned) {
            summary.grains += flight.grains as u64;
        }
        if flight.is_some() && report.result.is_ok() {
            let state = &mut self.calls[call];
            let computing = report.total.saturating_sub(report.waiting);
            state.compute_time = moving_average(state.compute_time, computing);
            state.batch_time = moving_average(state.batch_time, report.total);
        }
        self.place_waiting();
        flight
    }

    /// Where a worker should ask for each of `blobs`.
    pub fn places(&self, blobs: &HashMap<u64, Blob>) -> Vec<BlobPlace> {
        let place = |blob: &Blob| {
            let keeper = self.members.get(&BlobStore::node_of(blob.id()));
            BlobPlace {
                id: blob.id(),
                length: blob.len(),
                worker: keeper.map(|member| member.holdings.peer.address()),
            }
        };
        blobs.values().map(place).collect()
    }

    /// The blob with this id, if a job in flight names it. No other blob is served to workers.
    pub fn lent(&self, id: u64) -> Option<Blob> {
        self.flights.values().find_map(|flight| flight.blobs.get(&id)).cloned()
    }

    pub fn holding(&self, id: u64) -> Option<Held> {
        let node = BlobStore::node_of(id);
        self.members.get(&node).map(|member| &member.holdings).or(self.departed.get(&node))?.get(id)
    }

    pub fn say_goodbye(&mut self) {
        self.over = true;
        self.members.values().for_each(|member| member.holdings.send(&ToWorker::Goodbye));
    }

    pub fn tick(&mut self) {
        for member in self.members.values_mut() {
            member.holdings.send_frees();
            member.round_trip = member.holdings.peer.round_trip();
        }
        self.departed.retain(|_, holdings| !holdings.is_empty());
        self.place_waiting();
        self.duplicate_stragglers();

        let now = Instant::now();
        for call in self.calls.iter_mut().filter(|call| call.reminder.is_some_and(|due| due <= now))
        {
            call.reminder = Some(now + REMIND_EVERY);
            match self.awaited {
                0 | 1 => tracing::info!("waiting for a worker that can run `{}`", call.name),
                awaited => tracing::info!(
                    "waiting for {awaited} workers; {} have joined",
                    self.members.len()
                ),
            }
        }
    }

    pub fn note_demand(&mut self, call: usize, met: bool) {
        let reminder = &mut self.calls[call].reminder;
        *reminder = (!met).then(|| reminder.unwrap_or_else(|| Instant::now() + FIRST_REMINDER));
    }

    pub fn send(&mut self, job: JobId, node: NodeId) {
        let (Some(flight), Some(member)) =
            (self.flights.get_mut(&job), self.members.get_mut(&node))
        else {
            return;
        };
        member.jobs.insert(job, (flight.call, flight.suspect));
        member.load[flight.call] += 1;
        member.holdings.send_frees().send_frame(flight.frame.clone());
        flight.workers.push(node);
        flight.sent = Instant::now();
    }

    fn place_waiting(&mut self) {
        let mut waiting = std::mem::take(&mut self.unplaced);
        waiting.retain(|job| !self.place(*job));
        self.unplaced = waiting;
    }

    /// Takes `job` from a worker. Returns true if no other worker has it.
    fn withdraw(&mut self, job: JobId, node: NodeId) -> bool {
        let Some(flight) = self.flights.get_mut(&job) else { return false };
        flight.workers.retain(|worker| *worker != node);
        flight.workers.is_empty() && self.flights.remove(&job).is_some()
    }
}
