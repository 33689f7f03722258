//! Seeing a run: the summary, the report, the live page, logs, traces and aids for editors.

mod browser;
mod editing;
mod live;
mod logs;
mod report;
mod summary;

use std::process::Command;

use rayorch_tests::{Scratch, checkout};
use serde_json::{Value, json};

/// Runs one of the scripts beside this file.
fn node(script: &str) -> Command {
    let modules = checkout().join("target/browser-tools/node_modules");
    assert!(modules.exists(), "{} is missing: run the tests with `./x test`", modules.display());
    let mut command = Command::new("node");
    command.arg(checkout().join("tests/e2e/view").join(script)).env("NODE_PATH", modules);
    command
}

const RUN_ORDERS: [&str; 5] = ["run", "pipeline.toml", "in", "-o", "out"];

/// A project in which the name of each file is an order to the `misbehaving` guest.
fn orders(files: &[&str]) -> Scratch {
    let scratch = Scratch::new();
    scratch.link_guest("misbehaving");
    scratch.write(
        "pipeline.toml",
        r#"
        format = 1
        flow = "answer = obey(order)"
        source = { files = "**/*", ports = { order = "name" } }
        stages.obey.plugin = "misbehaving.wasm"
        sinks.answer.jsonl = "answers/{shard}.jsonl"
        "#,
    );
    for file in files {
        scratch.write(format!("in/{file}"), "");
    }
    scratch
}

/// As an order, it fails with the rest of its last part as the cause.
const MARKUP_NAME: &str =
    "<!--<script></script><script>alert(1)</script>/fail-record <img src=x onerror=alert(2)>{data}";
const MARKUP_CAUSE: &str = "<img src=x onerror=alert(2)>{data}";

/// For the probe project: two documents that finish, one that fails and one that waits.
fn one_held() -> [Value; 4] {
    [
        json!({"id": "a", "pages": 3}),
        json!({"id": "b", "pages": 5}),
        json!({"id": "c", "pages": 1, "bad_page": 0}),
        json!({"id": "d", "pages": 1, "held_page": 0}),
    ]
}

/// So that the page which waits holds up no other.
const HOLDING: [&str; 4] = ["--set", "stages.read.batch=1", "--set", "stages.read.replicas=4"];
