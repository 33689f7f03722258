//! Which Call holds a run back, and what to change.
//!
//! Two things can run out: the cores, which all Calls share, and one Call's replicas. Whichever was
//! the busier is the limit, if it was busy for most of the run.

use super::summary::{Bottleneck, CallSummary, Summary};

/// Something in use for this share of the time counts as a limit.
const SATURATED: f64 = 0.6;
/// More replicas need free cores, so the replicas must be busier than the cores by this much.
const MARGIN: f64 = 0.1;
/// Below this, a batch's fixed cost is a good part of its time.
const BRIEF_BATCH_SECONDS: f64 = 200e-6;
/// The last batch is rarely full, so the fill of fewer says nothing.
const BATCHES_TO_JUDGE_FILL: u64 = 8;

/// Facts about a run that its summary lacks and the advice needs.
#[derive(Default)]
pub(crate) struct Conditions {
    /// From the start of the first batch to the end of the last.
    pub span_seconds: f64,
    pub cores: usize,
    /// The machine has more than the run was given.
    pub spare_cores: bool,
    pub max_active: Option<usize>,
    /// One for each Call.
    pub placements: Vec<Placement>,
}

#[derive(Default)]
pub(crate) struct Placement {
    /// The name of the Call's `[stages]` table.
    pub table: String,
    pub has_models: bool,
    pub on_device: bool,
    pub parent_bound: bool,
    /// The `replicas` key, if it is set.
    pub replicas: Option<usize>,
}

#[derive(Clone, Copy)]
struct Candidate<'a> {
    call: &'a CallSummary,
    placement: &'a Placement,
}

impl Bottleneck {
    /// None until a batch has ended.
    pub(crate) fn find(summary: &Summary, conditions: &Conditions) -> Option<Self> {
        let candidates = summary.calls.iter().zip(&conditions.placements);
        let candidates = candidates.map(|(call, placement)| Candidate { call, placement });
        let candidates = candidates.filter(|candidate| candidate.call.busy_seconds > 0.0);
        let top = |measure: &dyn Fn(&CallSummary) -> f64| {
            candidates.clone().max_by(|a, b| measure(a.call).total_cmp(&measure(b.call)))
        };
        let share = |seconds: f64, places: usize| {
            (seconds / (conditions.span_seconds * places.max(1) as f64)).min(1.0)
        };
        // More replicas are of no use to a Call that never had a batch for each.
        let replica_use = |call: &CallSummary| match call.counts.batches > call.replicas as u64 {
            true => share(call.busy_seconds, call.replicas),
            false => 0.0,
        };
        let computing: f64 = summary.calls.iter().map(computing_seconds).sum();
        let core_use = share(computing, conditions.cores);

        let fullest = top(&replica_use)?;
        let fullness = replica_use(fullest.call);
        let (candidate, finding, mut advice) = if fullness >= SATURATED.max(core_use + MARGIN) {
            (fullest, fullest.replicas_finding(fullness), fullest.for_replicas(conditions))
        } else if core_use >= SATURATED {
            let heaviest = top(&computing_seconds)?;
            let finding = format!(
                "took {} of the computing time, and the cores were {} busy",
                percent(computing_seconds(heaviest.call) / computing),
                percent(core_use)
            );
            (heaviest, finding, heaviest.for_cores(conditions))
        } else {
            let longest = top(&|call| call.busy_seconds)?;
            let finding = format!(
                "took the most time, but had room for more work: the cores were {} busy",
                percent(core_use)
            );
            (longest, finding, longest.for_idleness(summary, conditions))
        };
        advice.extend(candidate.for_fill());
        if summary.memory.spilled_bytes > 0 {
            advice.push("raise --memory: blobs were spilled to disk".to_owned());
        }
        Some(Self { call: candidate.call.name.clone(), finding, advice })
    }
}

impl Candidate<'_> {
    fn set(self, key: &str, value: impl std::fmt::Display) -> String {
        format!("--set stages.{}.{key}={value}", self.placement.table)
    }

    fn waiting_share(self) -> f64 {
        self.call.waiting_seconds / self.call.busy_seconds
    }

    fn replicas_finding(self, fullness: f64) -> String {
        let replicas = match self.call.replicas {
            1 => "its one replica".to_owned(),
            many => format!("its {many} replicas"),
        };
        let busy = format!("kept {replicas} {} busy", percent(fullness));
        let cause = match self.placement {
            Placement { on_device: true, .. } => "a GPU",
            Placement { has_models: true, .. } => "its models to load",
            _ => "a timer or the network",
        };
        match self.waiting_share() {
            share if share < 0.5 => busy,
            share => format!("{busy}, and waited for {cause} {} of that time", percent(share)),
        }
    }

    fn for_replicas(self, conditions: &Conditions) -> Vec<String> {
        let replicas = self.placement.replicas.unwrap_or(self.call.replicas);
        if self.waiting_share() < 0.5 {
            let wider = self.set("replicas", conditions.cores.max(replicas.saturating_mul(2)));
            vec![format!("let it use more of the cores: {wider}")]
        } else if self.placement.on_device {
            let larger = self.set("batch", self.call.batch.saturating_mul(2));
            vec![format!("send the GPU larger batches ({larger}), or add GPUs")]
        } else if self.placement.has_models {
            vec![
                "judge by a longer run: a model is downloaded once, and loaded once in each run"
                    .into(),
            ]
        } else {
            let wider = self.set("replicas", replicas.saturating_mul(4));
            vec![format!("run more batches at once, as waiting takes no core: {wider}")]
        }
    }

    fn for_cores(self, conditions: &Conditions) -> Vec<String> {
        let mut advice = Vec::from_iter(self.for_brief_batches());
        if conditions.spare_cores {
            advice.push("raise --cores: this machine has more".to_owned());
        }
        if self.placement.has_models && !self.placement.on_device {
            advice.push(
                "run its models on a GPU; `rayorch-host doctor` shows what is missing".into(),
            );
        }
        advice.push("give it less to do, or add cores or cluster workers".to_owned());
        advice
    }

    fn for_idleness(self, summary: &Summary, conditions: &Conditions) -> Vec<String> {
        let (call, memory) = (self.call, summary.memory);
        let mut advice = Vec::new();
        if memory.peak_bytes > memory.budget_bytes / 4 * 3 && memory.spilled_bytes == 0 {
            advice.push("raise --memory: a full budget holds new inputs back".to_owned());
        }
        if let Some(most) = conditions.max_active {
            advice.push(format!("raise --max-active from {most}"));
        }
        advice.extend(self.for_brief_batches());
        let per_batch = call.counts.grains / call.counts.batches.max(1);
        if call.counts.batches <= call.replicas as u64 && per_batch > 1 {
            let smaller = self.set("batch", per_batch / 2);
            advice.push(format!("spread its items over more batches: {smaller}"));
        }
        if advice.is_empty() {
            advice.push(
                "run more inputs at a time, or expand large ones into children; \
                 if there are plenty, reading and writing them is the limit"
                    .to_owned(),
            );
        }
        advice
    }

    fn for_brief_batches(self) -> Option<String> {
        let batches = self.call.counts.batches;
        let is_brief = self.call.busy_seconds < BRIEF_BATCH_SECONDS * batches as f64;
        (batches >= BATCHES_TO_JUDGE_FILL && is_brief && self.call.fill()? > 0.9).then(|| {
            let larger = self.set("batch", self.call.batch.saturating_mul(4).max(16));
            format!("its batches are brief, so make them larger: {larger}")
        })
    }

    fn for_fill(self) -> Option<String> {
        let fill = self.call.fill().filter(|fill| *fill < 0.5)?;
        let remedy = match self.placement.parent_bound {
            true => format!("let parents share them with {}", self.set("reservation", "elastic")),
            false => format!("raise stages.{}.linger so that they wait", self.placement.table),
        };
        (self.call.counts.batches >= BATCHES_TO_JUDGE_FILL)
            .then(|| format!("its batches were {} full: {remedy}", percent(fill)))
    }
}

fn computing_seconds(call: &CallSummary) -> f64 {
    (call.busy_seconds - call.waiting_seconds).max(0.0)
}

fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Judges a ten-second run on four cores, given each Call's name, replicas, busy and waiting time.
    fn verdict(
        calls: &[(&str, usize, f64, f64)],
        change: fn(&mut Summary, &mut Conditions),
    ) -> String {
        let mut summary = Summary::default();
        let mut conditions = Conditions { span_seconds: 10.0, cores: 4, ..Conditions::default() };
        for &(name, replicas, busy_seconds, waiting_seconds) in calls {
            let mut call = CallSummary {
                name: name.to_owned(),
                batch: 1,
                replicas,
                busy_seconds,
                waiting_seconds,
                ..CallSummary::default()
            };
            (call.counts.grains, call.counts.batches) = (100, 100);
            summary.calls.push(call);
            conditions
                .placements
                .push(Placement { table: name.to_owned(), ..Placement::default() });
        }
        change(&mut summary, &mut conditions);
        let found = Bottleneck::find(&summary, &conditions);
        found.map_or(String::new(), |found| {
            format!("{} {}: {}", found.call, found.finding, found.advice[0])
        })
    }

    #[test]
    fn busy_cores_blame_the_call_that_computes_most_and_not_the_one_that_takes_longest() {
        let verdict = verdict(&[("ask", 64, 200.0, 198.0), ("render", 4, 36.0, 0.0)], |_, _| {});
        assert!(verdict.starts_with("render took 95% of the computing time"), "{verdict}");
    }

    #[test]
    fn a_capped_call_is_the_limit_while_cores_are_free() {
        let verdict = verdict(&[("parse", 1, 10.0, 0.0), ("render", 4, 16.0, 0.0)], |_, _| {});
        assert!(verdict.ends_with("--set stages.parse.replicas=4"), "{verdict}");
    }

    #[test]
    fn a_busy_gpu_is_not_given_more_replicas() {
        let verdict =
            verdict(&[("embed", 4, 39.0, 35.0)], |_, run| run.placements[0].on_device = true);
        assert!(verdict.contains("waited for a GPU") && verdict.contains("batch=2"), "{verdict}");
    }

    #[test]
    fn a_model_that_is_downloading_is_not_given_more_replicas() {
        let verdict =
            verdict(&[("embed", 4, 39.0, 35.0)], |_, run| run.placements[0].has_models = true);
        assert!(verdict.contains("its models to load") && !verdict.contains("--set"), "{verdict}");
    }

    #[test]
    fn an_idle_run_points_at_what_held_inputs_back() {
        let verdict = verdict(&[("parse", 4, 5.0, 0.0)], |summary, _| {
            (summary.memory.budget_bytes, summary.memory.peak_bytes) = (100, 90);
        });
        assert!(verdict.contains("had room") && verdict.contains("--memory"), "{verdict}");
    }

    #[test]
    fn there_is_none_before_a_batch_has_ended() {
        assert_eq!(verdict(&[("parse", 4, 0.0, 0.0)], |_, _| {}), "");
    }
}
