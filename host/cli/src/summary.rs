//! What a run says as it ends.

use std::fmt::Write as _;
use std::path::Path;

use rayorch_engine::{InputCounts, Summary};

pub fn inputs_line(InputCounts { total, done, dropped, failed, .. }: InputCounts) -> String {
    let noun = if total == 1 { "input" } else { "inputs" };
    format!("{total} {noun}: {done} done, {dropped} dropped, {failed} failed")
}

pub fn closing(summary: &Summary, out: &Path) -> String {
    let mut text = format!("{} in {:.1} s", inputs_line(summary.inputs), summary.seconds);
    if summary.resumed > 0 {
        let _ = write!(text, " ({} finished by an earlier run)", summary.resumed);
    }
    let _ = write!(text, "\nresults are in {}", out.display());
    if summary.tolerated > 0 {
        let _ = write!(text, "\ntolerated failures: {}", summary.tolerated);
    }
    if summary.inputs.failed + summary.tolerated > 0 {
        let _ = write!(text, "\nfailures are listed in {}", out.join("failures.jsonl").display());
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
