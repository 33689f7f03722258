//! The summary that `run` prints when it ends.

use std::fmt::Write as _;
use std::path::Path;

use rayorch_engine::{ByteSize, CallSummary, InputCounts, Summary};

use crate::table::{CallTable, count, time};
use crate::terminal::{one_line, path_line};

pub fn inputs_line(InputCounts { total, done, dropped, failed, .. }: InputCounts) -> String {
    let noun = if total == 1 { "input" } else { "inputs" };
    format!("{total} {noun}: {done} done, {dropped} dropped, {failed} failed")
}

pub fn closing(summary: &Summary, out: &Path) -> String {
    let mut text = performance(summary);
    let _ = write!(text, "{} in {:.1} s", inputs_line(summary.inputs), summary.seconds);
    if summary.resumed > 0 {
        let _ = write!(text, " ({} finished by an earlier run)", summary.resumed);
    }
    if summary.inputs.total > 0 {
        let _ = write!(text, "\nresults are in {}", path_line(out));
    }
    if summary.bottleneck.is_some() {
        text += "; `rayorch-host report` draws this run";
    }
    if summary.tolerated > 0 {
        let _ = write!(text, "\ntolerated failures: {}", summary.tolerated);
    }
    if summary.inputs.failed + summary.tolerated > 0 {
        let _ = write!(text, "\nfailures are listed in {}", path_line(&out.join("failures.jsonl")));
    }
    if summary.inputs.failed > 0 {
        text += "; --retry-failed runs the failed inputs again";
    }
    if let Some(stop) = &summary.stopped {
        let label = if stop.interrupted { "stopped" } else { "error" };
        let _ = write!(
            text,
            "\n{label}: {}\nfinished work is kept: run the same command again to resume",
            stop.cause
        );
    }
    text
}

/// Where the time went, and what to change. Empty if no stage ran.
fn performance(summary: &Summary) -> String {
    let Some(bottleneck) = &summary.bottleneck else { return String::new() };
    let mut text = format!("\n{}\n\n", calls(&summary.calls));
    for (name, worker) in summary.workers.iter().flatten() {
        let _ = write!(text, "worker {}: {} items", one_line(name), count(worker.grains));
        let _ = match worker.losses {
            0 => writeln!(text),
            1 => writeln!(text, ", lost once"),
            losses => writeln!(text, ", lost {losses} times"),
        };
    }
    // Advice on speed would bury the cause of a run that could not go on.
    if summary.stopped.as_ref().is_none_or(|stop| stop.interrupted) {
        let _ =
            writeln!(text, "bottleneck: `{}` {}", one_line(&bottleneck.call), bottleneck.finding);
        for advice in &bottleneck.advice {
            let _ = writeln!(text, "  help: {}", one_line(advice));
        }
    }
    let memory = summary.memory;
    let (peak, budget) = (ByteSize(memory.peak_bytes), ByteSize(memory.budget_bytes));
    let _ = write!(text, "memory: {peak} at most, of a budget of {budget}");
    if memory.spilled_bytes > 0 {
        let _ = write!(text, "; {} spilled to disk", ByteSize(memory.spilled_bytes));
    }
    text + "\n\n"
}

fn calls(calls: &[CallSummary]) -> String {
    let fill = |call: &CallSummary| match call.fill() {
        Some(fill) => format!("{:.0}% of {}", (fill * 100.0).round(), call.batch),
        None => "-".to_owned(),
    };
    let mut table = CallTable::new(calls);
    table
        .column("time", |call| time(call.busy_seconds))
        .column("waiting", |call| time(call.waiting_seconds))
        .column("batches", |call| count(call.counts.batches))
        .column("fill", fill);
    // Leave out a column that would hold only zeros.
    let mut counted = |heading: &str, read: &dyn Fn(&CallSummary) -> u64| {
        if calls.iter().any(|call| read(call) > 0) {
            table.column(heading, |call| count(read(call)));
        }
    };
    for (index, (outcome, _)) in CallSummary::default().outcomes().into_iter().enumerate() {
        counted(outcome, &|call| call.outcomes()[index].1);
    }
    counted("retries", &|call| call.counts.retries);
    table.text()
}
