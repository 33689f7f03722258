//! `std:generate` and `std:speech`, against the replies that `transformers` gave in tests/data/models.

mod asking;
mod decoding;
mod images;
mod references;
mod speech;

use std::path::PathBuf;
use std::process::Command;

use rayorch_tests::{Finished, Scratch, checkout};
use serde_json::Value;

pub fn data(path: &str) -> PathBuf {
    checkout().join("tests/data/models").join(path)
}

/// The recorded cases of one model.
fn cases(name: &str) -> Vec<Value> {
    let file = std::fs::read(data(&format!("{name}.json"))).unwrap();
    serde_json::from_slice::<Value>(&file).unwrap()["cases"].as_array().unwrap().clone()
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

/// Runs `pipeline` afresh from `in` to `out`. On one core, the inputs are sure to share batches.
fn run(scratch: &Scratch, pipeline: &str, settings: &[impl AsRef<str>]) -> Finished {
    command(scratch, pipeline, settings).output().unwrap().into()
}

fn command(scratch: &Scratch, pipeline: &str, settings: &[impl AsRef<str>]) -> Command {
    let _ = std::fs::remove_dir_all(scratch.path("out"));
    let mut command = scratch.command(&["run", pipeline, "in", "-o", "out", "--json", "--cores=1"]);
    command.args(settings.iter().flat_map(|setting| ["--set", setting.as_ref()]));
    command
}

/// The cause that is recorded for the input `name`.
#[track_caller]
fn cause(scratch: &Scratch, name: &str) -> String {
    let failures = scratch.rows("out/failures.jsonl");
    let row = failures.iter().find(|row| row["input"] == name);
    text(&row.unwrap_or_else(|| panic!("{name} is not in {failures:#?}"))["cause"]).to_owned()
}

#[track_caller]
fn assert_shared_batches(summary: &Value, call: &str) {
    let counts = &summary["calls"][call];
    assert!(counts["batches"].as_u64() < counts["grains"].as_u64(), "{counts}");
}
