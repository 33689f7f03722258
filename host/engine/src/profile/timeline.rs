//! A run's time in at most [`MOST_STEPS`] equal steps. When they are used up, each two become one.

use std::ops::Range;

use serde::{Serialize, Serializer};

const MOST_STEPS: usize = 256;
const FIRST_STEP_SECONDS: f64 = 1.0 / 1024.0;
/// Any further workers share one lane.
const MOST_WORKERS: usize = 64;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Timeline {
    step_seconds: f64,
    /// Inputs that finished.
    inputs: Totals,
    /// What the budget counts.
    used_bytes: Peaks,
    /// The whole process, with its models.
    resident_bytes: Peaks,
    calls: Vec<CallLane>,
    workers: Vec<WorkerLane>,
}

#[derive(Clone, Debug, Default, Serialize)]
struct CallLane {
    grains: Totals,
    waiting_seconds: Totals,
    queued: Peaks,
}

#[derive(Clone, Debug, Serialize)]
struct WorkerLane {
    name: String,
    /// For each Call.
    busy_seconds: Vec<Totals>,
}

/// How much happened in each step. Steps after the last one are zero.
#[derive(Clone, Debug, Default, Serialize)]
struct Totals(#[serde(serialize_with = "briefly")] Vec<f64>);

/// The highest reading in each step. A step without one repeats the step before.
#[derive(Clone, Debug, Default, Serialize)]
struct Peaks(Vec<u64>);

impl Timeline {
    pub fn new(calls: usize) -> Self {
        let calls = vec![CallLane::default(); calls];
        Self { step_seconds: FIRST_STEP_SECONDS, calls, ..Self::default() }
    }

    /// Spreads a batch evenly over the time that it ran.
    pub fn batch(
        &mut self,
        call: usize,
        worker: &str,
        seconds: Range<f64>,
        waiting_seconds: f64,
        grains: usize,
    ) {
        self.step_at(seconds.end);
        let steps = seconds.start / self.step_seconds..seconds.end / self.step_seconds;
        self.calls[call].grains.spread(&steps, grains as f64);
        self.calls[call].waiting_seconds.spread(&steps, waiting_seconds);
        self.worker(worker).busy_seconds[call].spread(&steps, seconds.end - seconds.start);
    }

    pub fn input(&mut self, seconds: f64) {
        let step = self.step_at(seconds) as f64;
        self.inputs.spread(&(step..step), 1.0);
    }

    /// Notes the memory in use, and the length of each Call's queue.
    pub fn sample(&mut self, seconds: f64, used: u64, resident: Option<u64>, queued: &[u64]) {
        let step = self.step_at(seconds);
        self.used_bytes.read(step, used);
        resident.inspect(|bytes| self.resident_bytes.read(step, *bytes));
        self.calls.iter_mut().zip(queued).for_each(|(lane, items)| lane.queued.read(step, *items));
    }

    fn worker(&mut self, name: &str) -> &mut WorkerLane {
        let known = self.workers.iter().position(|lane| lane.name == name);
        let index = known.unwrap_or(self.workers.len().min(MOST_WORKERS));
        if index == self.workers.len() {
            let name = if index < MOST_WORKERS { name } else { "other workers" }.to_owned();
            let busy_seconds = vec![Totals::default(); self.calls.len()];
            self.workers.push(WorkerLane { name, busy_seconds });
        }
        &mut self.workers[index]
    }

    /// The step that holds `seconds`, after doubling the steps as often as that takes.
    fn step_at(&mut self, seconds: f64) -> usize {
        while seconds >= self.step_seconds * MOST_STEPS as f64 {
            self.step_seconds *= 2.0;
            self.inputs.halve();
            self.used_bytes.halve();
            self.resident_bytes.halve();
            for lane in &mut self.calls {
                lane.grains.halve();
                lane.waiting_seconds.halve();
                lane.queued.halve();
            }
            self.workers.iter_mut().flat_map(|lane| &mut lane.busy_seconds).for_each(Totals::halve);
        }
        (seconds / self.step_seconds) as usize
    }
}

impl Totals {
    fn spread(&mut self, steps: &Range<f64>, amount: f64) {
        if amount == 0.0 {
            return;
        }
        let (first, last) = (steps.start as usize, steps.end as usize);
        if self.0.len() <= last {
            self.0.resize(last + 1, 0.0);
        }
        if first >= last {
            self.0[last] += amount;
            return;
        }
        for step in first..=last {
            let overlap = steps.end.min(step as f64 + 1.0) - steps.start.max(step as f64);
            self.0[step] += amount * overlap / (steps.end - steps.start);
        }
    }

    fn halve(&mut self) {
        self.0 = self.0.chunks(2).map(|pair| pair.iter().sum()).collect();
    }
}

impl Peaks {
    fn read(&mut self, step: usize, value: u64) {
        match self.0.get_mut(step) {
            Some(peak) => *peak = value.max(*peak),
            None => {
                self.0.resize(step, self.0.last().copied().unwrap_or(value));
                self.0.push(value);
            }
        }
    }

    fn halve(&mut self) {
        self.0 = self.0.chunks(2).filter_map(|pair| pair.iter().copied().max()).collect();
    }
}

fn briefly<S: Serializer>(values: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(values.iter().map(|value| *value as f32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_year_of_batches_on_many_workers_stays_small_and_loses_no_time() {
        let mut timeline = Timeline::new(1);
        for hour in 0..365 * 24 {
            let start = f64::from(hour) * 3600.0;
            timeline.batch(0, &format!("worker {hour}"), start..start + 5400.0, 0.0, 2);
        }
        assert_eq!(timeline.workers.len(), MOST_WORKERS + 1);
        let lanes = || timeline.workers.iter().map(|lane| &lane.busy_seconds[0].0);
        assert!(lanes().all(|steps| steps.len() <= MOST_STEPS));
        assert_eq!(lanes().flatten().sum::<f64>().round(), 365.0 * 24.0 * 5400.0);
        assert_eq!(timeline.calls[0].grains.0.iter().sum::<f64>().round(), 365.0 * 24.0 * 2.0);
    }
}
