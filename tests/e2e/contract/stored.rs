//! The files in tests/stored still open, whole.

use rayorch_tests::{Scratch, checkout};
use serde_json::{Value, json};

const RUN: [&str; 7] = ["run", "pipeline.toml", "-o", "out", "--json", "--trust", "trust.toml"];

fn first_formats() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(checkout().join("tests/stored/1"), "");
    scratch
}

/// Reads a sink's shards back, and gives each one's `column` in a fixed order.
fn read_back(scratch: &Scratch, kind: &str, shards: &str, column: &str) -> Vec<Value> {
    let pipeline = format!(
        r#"format = 1
           flow = ""
           source = {{ {kind} = "*", ports = {{ line = "{column}" }} }}
           sinks.line.jsonl = "lines/{{shard}}.jsonl""#
    );
    scratch.write("read.toml", pipeline);
    scratch.run(&["run", "read.toml", shards, "-o", "read", "--restart"]).exits(0);
    let mut lines: Vec<_> =
        scratch.shard_rows("read/lines").iter().map(|row| row["value"].clone()).collect();
    lines.sort_by_key(Value::to_string);
    lines
}

#[track_caller]
fn assert_every_sink_has_every_row(scratch: &Scratch, but_line: Option<usize>) {
    let mut rows: Vec<_> = (1..).zip(scratch.rows("rows.jsonl")).collect();
    rows.retain(|(line, _)| Some(*line) != but_line);
    for (line, row) in &rows {
        let file: Value =
            serde_json::from_str(&scratch.read(&format!("out/files/{line}.json"))).unwrap();
        assert_eq!(&file, row);
    }
    let mut rows: Vec<_> = rows.into_iter().map(|(_, row)| row).collect();
    rows.sort_by_key(Value::to_string);
    assert_eq!(read_back(scratch, "jsonl", "out/jsonl", "value"), rows);
    assert_eq!(read_back(scratch, "parquet", "out/parquet", "value"), rows);
    assert_eq!(read_back(scratch, "webdataset", "out/samples.tar", "json"), rows);
}

#[test]
fn an_out_folder_still_tells_its_story() {
    let scratch = first_formats();
    let status = scratch.run(&["status", "out", "--json"]).exits(0).json();
    assert_eq!(status["inputs"], json!({"total": 3, "done": 2, "dropped": 0, "failed": 1}));
    assert_eq!(status["checkpoints"], 2);

    let failed = scratch.run(&["explain", "out", "rows.jsonl:2", "--json"]).exits(0).json();
    assert_eq!(failed["failures"][0]["cause"], "it is null");
    assert_eq!(failed["failures"][0]["ordinals"], json!([2]));
    assert_eq!(
        failed["history"][0],
        json!({"call": "copy", "ordinals": [0], "count": 2, "fate": "done"})
    );

    scratch.run(&["report", "out"]).exits(0);
    let page = scratch.read("out/report.html");
    let profile: Value = serde_json::from_str(&scratch.read("out/.rayorch/profile.json")).unwrap();
    assert!(page.contains("it is null") && page.contains(&profile["timeline"].to_string()));
}

#[test]
fn an_out_folder_still_resumes() {
    let scratch = first_formats();
    let lock = scratch.read("pipeline.lock");
    let summary = scratch.run(&[&RUN[..], &["--retry-failed"]].concat()).exits(3).json();
    assert_eq!((&summary["resumed"], &summary["inputs"]["done"]), (&json!(2), &json!(4)));
    assert_eq!(summary["calls"]["copy"]["recalled"], 2);
    assert_every_sink_has_every_row(&scratch, Some(2));

    // Changed rows make the run cut their old results out of the stored shards.
    scratch.write(
        "rows.jsonl",
        scratch.read("rows.jsonl").replace("first", "new").replace(", null", ""),
    );
    assert_eq!(scratch.run(&RUN).exits(0).json()["resumed"], 3);
    assert_every_sink_has_every_row(&scratch, None);
    assert_eq!(scratch.read("pipeline.lock"), lock);
}

#[test]
fn a_bundle_still_verifies_and_its_lock_still_binds() {
    let scratch = first_formats();
    scratch.run(&["bundle", "verify", "copy-1.0.bundle", "--trust", "trust.toml"]).exits(0);
    let report = scratch.run(&["bundle", "inspect", "copy-1.0.bundle", "--json"]).exits(0).json();
    let digest = report["digest"].as_str().unwrap();

    let other = format!("sha256:{}", "0".repeat(64));
    scratch.write("pipeline.lock", scratch.read("pipeline.lock").replace(digest, &other));
    scratch.run(&RUN).exits(2).says(&other);
}

#[test]
fn a_plugin_project_still_opens() {
    let scratch = first_formats();
    scratch.run(&["bundle", "unpack", "copy-1.0.bundle", "parts"]).exits(0);
    scratch.copy(scratch.path("parts/files/copy.wasm"), "copy.wasm");
    assert_eq!(scratch.run(&["plugin", "test", "--input", "7"]).exits(0).stdout, "7\n");
}
