//! Sources and sinks, checked against pyarrow, webdataset and moto.

mod crashes;
mod inputs;
mod order;
mod parquet;
mod stores;
mod text;
mod webdataset;

use std::path::PathBuf;
use std::process::Command;

use rayorch_tests::{Finished, Scratch, checkout};
use serde_json::Value;

const JSONL_SINK: &str = r#"jsonl = "rows/{shard}.jsonl""#;

/// A pipeline that hands the source's Port `row` straight to one sink.
fn project(source: &str, sink: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("pipeline.toml", pipeline(source, sink));
    scratch
}

fn pipeline(source: &str, sink: &str) -> String {
    format!("format = 1\n[source]\n{source}\n[sinks.row]\n{sink}\n")
}

fn run(scratch: &Scratch, arguments: &[&str]) -> Finished {
    scratch.run(&[&["run", "pipeline.toml", "-o", "out", "--json"], arguments].concat())
}

fn column(rows: &[Value], name: &str) -> Value {
    rows.iter().map(|row| row[name].clone()).collect()
}

fn values(scratch: &Scratch) -> Value {
    column(&scratch.shard_rows("out/rows"), "value")
}

/// As `INPUT: CAUSE`.
fn failures(scratch: &Scratch) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let rows = scratch.rows("out/failures.jsonl");
    rows.iter().map(|row| format!("{}: {}", text(&row["input"]), text(&row["cause"]))).collect()
}

fn lines(rows: impl IntoIterator<Item = Value>) -> String {
    rows.into_iter().map(|row| format!("{row}\n")).collect()
}

fn interpreter() -> PathBuf {
    let path = checkout().join("target/venvs/data-tools/bin/python");
    assert!(path.exists(), "run tests/tools/install-data-tools");
    path
}

/// Runs `code` in the scratch folder, and gives what it passed to `show`.
#[track_caller]
fn python(scratch: &Scratch, code: &str) -> Value {
    let prelude = "import glob, json\ndef show(value): print(json.dumps(value, default=repr))\n";
    let code = format!("{prelude}{code}");
    let output =
        Command::new(interpreter()).current_dir(scratch.path("")).args(["-c", &code]).output();
    let finished = Finished::from(output.unwrap()).exits(0);
    if finished.stdout.is_empty() { Value::Null } else { finished.json() }
}

/// The rows of the Parquet shards in `folder`, as pyarrow reads them.
fn parquet_rows(scratch: &Scratch, folder: &str) -> Vec<Value> {
    let code = format!("import pyarrow.parquet as pq\nshow(pq.read_table('{folder}').to_pylist())");
    python(scratch, &code).as_array().unwrap().clone()
}

/// The samples of the shards in `folder`, as webdataset reads and decodes them.
fn samples(scratch: &Scratch, folder: &str) -> Vec<Value> {
    let code = format!(
        "import webdataset
shards = webdataset.WebDataset(sorted(glob.glob('{folder}/*')), shardshuffle=False).decode()
show([{{k: v for k, v in s.items() if k not in ('__url__', '__local_path__')}} for s in shards])"
    );
    python(scratch, &code).as_array().unwrap().clone()
}
