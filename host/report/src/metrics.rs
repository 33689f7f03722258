//! A summary in Prometheus's text format. The names are public: add to them, but change none.

use std::fmt::{Display, Write as _};

use rayorch_engine::{CallSummary, Summary, WorkerSummary};

const COUNTER: &str = "counter";
const GAUGE: &str = "gauge";

/// A name, a type, a line of help and the way to read the value.
type Metric<T> = (&'static str, &'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const OF_THE_RUN: [Metric<Summary>; 7] = [
    ("run_seconds", GAUGE, "Time since the run began.", |run| run.seconds),
    ("inputs_resumed_total", COUNTER, "Inputs that an earlier run finished.", |run| run.resumed as f64),
    ("failures_tolerated_total", COUNTER, "Failures that cost no input its results.", |run| run.tolerated as f64),
    ("memory_budget_bytes", GAUGE, "The memory budget.", |run| run.memory.budget_bytes as f64),
    ("memory_used_bytes", GAUGE, "Memory counted against the budget.", |run| run.memory.used_bytes as f64),
    ("memory_peak_bytes", GAUGE, "The most of the budget ever in use.", |run| run.memory.peak_bytes as f64),
    ("memory_spilled_bytes_total", COUNTER, "Bytes of blobs moved to disk.", |run| run.memory.spilled_bytes as f64),
];

#[rustfmt::skip]
const OF_A_CALL: [Metric<CallSummary>; 9] = [
    ("call_grains_total", COUNTER, "Items that entered the stage.", |call| call.counts.grains as f64),
    ("call_retries_total", COUNTER, "Entries after an item's first.", |call| call.counts.retries as f64),
    ("call_batches_total", COUNTER, "Batches that were started.", |call| call.counts.batches as f64),
    ("call_busy_seconds_total", COUNTER, "Time in batches that have ended.", |call| call.busy_seconds),
    ("call_waiting_seconds_total", COUNTER, "The part of that time which held no core.", |call| call.waiting_seconds),
    ("call_queued", GAUGE, "Items that are ready to run.", |call| call.counts.queued as f64),
    ("call_in_flight", GAUGE, "Items that are running.", |call| call.counts.in_flight as f64),
    ("call_batch_limit", GAUGE, "The most items in one batch.", |call| call.batch as f64),
    ("call_replicas", GAUGE, "The most batches at once.", |call| call.replicas as f64),
];

#[rustfmt::skip]
const OF_A_WORKER: [Metric<WorkerSummary>; 3] = [
    ("worker_grains_total", COUNTER, "Items that it reported on.", |worker| worker.grains as f64),
    ("worker_fetched_bytes_total", COUNTER, "Blobs that it fetched from other nodes.", |worker| worker.fetched_bytes as f64),
    ("worker_losses_total", COUNTER, "How often it died or was cut off.", |worker| worker.losses as f64),
];

pub(crate) fn text(summary: &Summary) -> String {
    let mut out = Exposition::default();
    out.family("inputs_total", COUNTER, "Finished inputs, with those of earlier runs.");
    let inputs = summary.inputs;
    for (status, count) in
        [("done", inputs.done), ("dropped", inputs.dropped), ("failed", inputs.failed)]
    {
        out.sample(&[("status", status)], count);
    }
    if let Some(expected) = summary.expected {
        out.family("inputs_expected", GAUGE, "How many inputs there seem to be in all.");
        out.sample(&[], expected);
    }
    for (name, kind, help, read) in OF_THE_RUN {
        out.family(name, kind, help);
        out.sample(&[], read(summary));
    }

    out.family("call_outcomes_total", COUNTER, "Finished items, by how they ended.");
    for call in &summary.calls {
        for (outcome, count) in call.outcomes() {
            out.sample(&[("call", &call.name), ("outcome", outcome)], count);
        }
    }
    for (name, kind, help, read) in OF_A_CALL {
        out.family(name, kind, help);
        summary.calls.iter().for_each(|call| out.sample(&[("call", &call.name)], read(call)));
    }
    if let Some(workers) = &summary.workers {
        for (name, kind, help, read) in OF_A_WORKER {
            out.family(name, kind, help);
            workers.iter().for_each(|(name, worker)| out.sample(&[("worker", name)], read(worker)));
        }
    }
    out.text
}

#[derive(Default)]
struct Exposition {
    text: String,
    family: &'static str,
}

impl Exposition {
    fn family(&mut self, name: &'static str, kind: &str, help: &str) {
        self.family = name;
        let _ = writeln!(self.text, "# HELP rayorch_{name} {help}\n# TYPE rayorch_{name} {kind}");
    }

    fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        let escape =
            |text: &str| text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        let labels = labels.iter().map(|(name, text)| format!("{name}=\"{}\"", escape(text)));
        let labels = Vec::from_iter(labels).join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        let _ = writeln!(self.text, "rayorch_{}{labels} {value}", self.family);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_label() {
        let mut summary = Summary::default();
        summary.workers = Some([("a\"} 1\nb\\".to_owned(), WorkerSummary::default())].into());
        assert!(text(&summary).contains(r#"rayorch_worker_losses_total{worker="a\"} 1\nb\\"} 0"#));
    }
}
