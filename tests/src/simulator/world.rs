//! Simulated workers and a simulated clock around the real scheduler.
//!
//! [`run`] admits inputs, gives batches to idle workers, and queues each batch's completion at a
//! random later time. It then jumps the clock to the next event, and repeats. Faults are injected
//! as batches complete.
//!
//! The run fails if it gets stuck, if a batch is empty or too large, if a Grain is given a blob
//! from a dead worker, or if the scheduler still holds anything at the end.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use rayorch_core::{
    Batch, CallId, Finished, InputId, Offer, Plan, Policy, Pressure, Report, Resource, Scheduler,
    Ticket, Values,
};
use serde_json::{Value, json};

use super::stage::{Behaviour, behave};
use crate::program::{Program, StageConfig};

/// The most transient traps in one run, and also the most workers lost at random.
pub const MOST_FAULTS: u32 = 4;
const MOST_STEPS: usize = 1_000_000;

#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    /// The probability, for each batch, of each transient fault: a stale report, a lost worker or a
    /// trap.
    pub chance: f32,
    /// One Grain in this many always traps, and as many always kill their worker; none if zero.
    pub hazards: u32,
}

impl Faults {
    pub fn random(rng: &mut Rng) -> Self {
        Self {
            chance: *rng.choice(&[0.0, 0.05, 0.3]).unwrap(),
            hazards: *rng.choice(&[0, 0, 40]).unwrap(),
        }
    }
}

/// Counts of what happened in a run, so that a test can check that faults did occur.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub checked_outputs: u64,
    /// Outputs that were not compared, because a group failure makes them depend on timing.
    pub racy_outputs: u64,
    pub ignored_reports: u64,
    pub retries: u64,
    pub lost_workers: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.checked_outputs += other.checked_outputs;
        self.racy_outputs += other.racy_outputs;
        self.ignored_reports += other.ignored_reports;
        self.retries += other.retries;
        self.lost_workers += other.lost_workers;
    }
}

/// A value, and the workers that keep the blobs in it.
#[derive(Clone, Debug)]
pub struct Held {
    pub value: Value,
    homes: Vec<u32>,
}

struct Json;

impl Values for Json {
    type Value = Held;

    fn as_bool(&self, held: &Held) -> Option<bool> {
        held.value.as_bool()
    }

    fn list_len(&self, held: &Held) -> Option<usize> {
        held.value.as_array().map(Vec::len)
    }

    fn elements(&self, list: &Held) -> Vec<Held> {
        let elements = list.value.as_array().into_iter().flatten();
        elements.map(|value| Held { value: value.clone(), homes: list.homes.clone() }).collect()
    }

    fn list(&self, items: &[Held]) -> Held {
        let homes = items.iter().flat_map(|item| item.homes.clone()).collect();
        Held { value: items.iter().map(|item| item.value.clone()).collect(), homes }
    }
}

enum Event {
    Finish(u32, Batch<Held>),
    /// An extra report for an attempt that has ended. It carries wrong values, so the comparison
    /// fails if the scheduler accepts it.
    Stale(CallId, Vec<Ticket>),
    /// The blobs in the results of an input have been copied from their workers.
    Gathered(InputId),
}

struct World<'a> {
    scheduler: Scheduler<Json>,
    plan: Arc<Plan>,
    stages: Vec<&'a StageConfig>,
    faults: Faults,
    rng: &'a mut Rng,
    now: Duration,
    events: BTreeMap<(Duration, u64), Event>,
    idle: Vec<u32>,
    dead: Vec<u32>,
    gathered: Vec<InputId>,
    workers_seen: u32,
    traps_left: u32,
    losses_left: u32,
}

pub fn run(
    plan: Plan,
    program: &Program,
    inputs: &[Vec<Value>],
    faults: Faults,
    rng: &mut Rng,
) -> Result<(Vec<Finished<Held>>, Tally), String> {
    let plan = Arc::new(plan);
    let policy =
        *rng.choice(&[Policy::Adaptive, Policy::Adaptive, Policy::Fifo, Policy::Lifo]).unwrap();
    let (workers, most_active, pressure) = (rng.u32(1..5), rng.usize(1..6), rng.f32() * 1.5 - 0.25);
    let mut world = World {
        scheduler: Scheduler::new(plan.clone(), Json, policy),
        plan: plan.clone(),
        stages: program.calls().map(|(_, node)| &node.stage).collect(),
        faults,
        rng,
        now: Duration::ZERO,
        events: BTreeMap::new(),
        idle: (0..workers).collect(),
        dead: Vec::new(),
        gathered: Vec::new(),
        workers_seen: workers,
        traps_left: MOST_FAULTS,
        losses_left: MOST_FAULTS,
    };

    let (mut waiting, mut finished) = ((0..).zip(inputs), Vec::new());
    for _ in 0..MOST_STEPS {
        while world.scheduler.active_inputs() < most_active {
            let Some((id, input)) = waiting.next() else { break };
            let sources =
                input.iter().map(|value| Held { value: value.clone(), homes: Vec::new() });
            world
                .scheduler
                .admit(InputId(id), sources.collect(), Vec::new())
                .map_err(|error| error.to_string())?;
            if id as usize + 1 == inputs.len() {
                world.scheduler.close_inputs();
            }
        }
        let polled = world.poll(&mut finished)?;
        if finished.len() == inputs.len() {
            finished.sort_by_key(|finished| finished.input);
            return Ok((finished, world.audit()?));
        }
        if !polled {
            world.dispatch(workers as usize, pressure)?;
            world.advance()?;
        }
    }
    Err("the run does not end".to_owned())
}

impl World<'_> {
    /// Takes the inputs whose results have been gathered, and returns whether there were any. The
    /// others wait for a while, in which their workers may die.
    fn poll(&mut self, finished: &mut Vec<Finished<Held>>) -> Result<bool, String> {
        let (before, mut waiting, mut has_lost_blob) = (finished.len(), Vec::new(), false);
        while let Some(input) = self.scheduler.poll_finished_if(|input, results| {
            let homes: Vec<_> = results.flat_map(|held| &held.homes).collect();
            has_lost_blob |= homes.iter().any(|home| self.dead.contains(home));
            let is_safe = homes.is_empty() || self.gathered.contains(&input);
            waiting.extend((!is_safe).then_some(input));
            is_safe
        }) {
            finished.push(input);
        }
        waiting.into_iter().for_each(|input| self.later(Event::Gathered(input)));
        match has_lost_blob {
            true => Err("a result names a lost blob".to_owned()),
            false => Ok(finished.len() > before),
        }
    }

    fn dispatch(&mut self, parallelism: usize, pressure: f32) -> Result<(), String> {
        // Prefetch is offered only while some worker is busy.
        let resources = [Resource::Core, Resource::Device, Resource::Queue, Resource::Prefetch];
        while !self.idle.is_empty() {
            let pressure = if self.rng.f32() < pressure { Pressure::High } else { Pressure::Low };
            let resource = *self
                .rng
                .choice(&resources[..if self.idle.len() < parallelism { 4 } else { 3 }])
                .unwrap();
            let offer = |_| Some(Offer { parallelism, resource, pressure });
            let Some(batch) = self.scheduler.next_batch(self.now, offer) else { break };
            if !(1..=self.plan[batch.call].options.batch.get()).contains(&batch.tickets.len()) {
                return Err(format!("a batch has {} Grains", batch.tickets.len()));
            }
            let mut homes = batch.grains.iter().flatten().flatten().flat_map(|held| &held.homes);
            if homes.any(|home| self.dead.contains(home)) {
                return Err("a Grain was given a lost blob".to_owned());
            }
            let worker = self.idle.swap_remove(self.rng.usize(..self.idle.len()));
            self.later(Event::Finish(worker, batch));
        }
        Ok(())
    }

    fn advance(&mut self) -> Result<(), String> {
        let deadline = self.scheduler.next_deadline(self.now);
        let next = self.events.first_entry();
        let Some(next) =
            next.filter(|next| deadline.is_none_or(|deadline| next.key().0 <= deadline))
        else {
            self.now = deadline.ok_or("the run is stuck")?;
            return Ok(());
        };
        self.now = next.key().0;
        match next.remove() {
            Event::Finish(worker, batch) => self.finish(worker, &batch),
            Event::Gathered(input) => {
                self.gathered.push(input);
                self.scheduler.reconsider(input);
                Ok(())
            }
            Event::Stale(call, tickets) => {
                let wrong = vec![
                    Held { value: json!(-1), homes: Vec::new() };
                    self.plan[self.plan[call].node].outputs.len()
                ];
                self.scheduler.commit(
                    call,
                    &tickets,
                    vec![Report::Values(wrong.into()); tickets.len()],
                )
            }
        }
        .map_err(|error| error.to_string())
    }

    fn finish(
        &mut self,
        worker: u32,
        batch: &Batch<Held>,
    ) -> Result<(), rayorch_core::Contradiction> {
        let Batch { call, tickets, .. } = batch;
        let behaviours = batch.grains.iter().map(|grain| {
            let arguments = grain
                .iter()
                .map(|held| held.as_ref().map_or(Value::Null, |held| held.value.clone()));
            behave(self.stages[call.index()], arguments.collect(), self.faults.hazards)
        });
        let behaviours: Vec<_> = behaviours.collect();
        if self.chance() {
            self.later(Event::Stale(*call, tickets.clone()));
        }

        if behaviours.contains(&Behaviour::Kill) || (self.chance() && spend(&mut self.losses_left))
        {
            self.dead.push(worker);
            self.idle.push(self.workers_seen);
            self.workers_seen += 1;
            self.scheduler.lose(*call, tickets)?;
            return self.scheduler.rewind(|held| held.homes.contains(&worker));
        }
        self.idle.push(worker);
        if behaviours.contains(&Behaviour::Trap) || (self.chance() && spend(&mut self.traps_left)) {
            return self.scheduler.fail_attempt(*call, tickets, "trap", self.now);
        }
        let report = |behaviour| match behaviour {
            Behaviour::Values(values) => {
                let held = |value| Held {
                    value,
                    homes: Vec::from_iter(self.rng.bool().then_some(worker)),
                };
                Report::Values(values.into_iter().map(held).collect())
            }
            Behaviour::GroupFailure => Report::GroupFailure("group".to_owned()),
            _ => Report::RecordFailure("record".to_owned()),
        };
        let reports = behaviours.into_iter().map(report).collect();
        self.scheduler.commit(*call, tickets, reports)
    }

    /// Checks that the scheduler holds nothing after the last input has finished, and adds up its
    /// counts.
    fn audit(&self) -> Result<Tally, String> {
        let mut tally = Tally { lost_workers: self.dead.len() as u64, ..Tally::default() };
        for counts in self.plan.calls().map(|(call, _)| self.scheduler.counts(call)) {
            if counts.queued + counts.in_flight + self.scheduler.size_bytes() > 0 {
                return Err(format!("the finished run still holds Grains: {counts:?}"));
            }
            tally.ignored_reports += counts.ignored_reports;
            tally.retries += counts.retries;
        }
        Ok(tally)
    }

    fn chance(&mut self) -> bool {
        self.rng.f32() < self.faults.chance
    }

    fn later(&mut self, event: Event) {
        let longest = if self.rng.u8(..10) == 0 { 300_000 } else { 10_000 };
        let at = self.now + Duration::from_micros(self.rng.u64(..longest));
        self.events.insert((at, self.rng.u64(..)), event);
    }
}

fn spend(left: &mut u32) -> bool {
    left.checked_sub(1).map(|rest| *left = rest).is_some()
}
