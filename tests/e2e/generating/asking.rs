//! Sends requests, written as JSON, to `std:generate#ask` on one of the tiny checkpoints.

use std::path::Path;
use std::process::Command;

use rayorch_tests::{Finished, Scratch};
use serde_json::{Value, json};

use super::{cause, command, data, text};

const PIPELINE: &str = r#"
format = 1
flow = "reply = ask(attach(row))"
source = { jsonl = "*.jsonl", port = "row" }
sinks.reply = { jsonl = "replies.jsonl" }
stages.attach = { plugin = "./attach.wasm", batch = 64, folders = [{ path = "files", guest = "/" }] }
models.vlm.path = "model"

[stages.ask]
plugin = "std:generate"
models = ["vlm"]
batch = 64
config = { max_tokens = 24, truncated = "keep" }
"#;

pub struct Asker(pub Scratch);

impl Asker {
    /// The checkpoint is copied to `model`, and the reference images to `files/images`.
    pub fn new(checkpoint: &str) -> Self {
        let scratch = Scratch::new();
        scratch.write("ask.toml", PIPELINE);
        scratch.link_guest("attach");
        scratch.copy(data(&format!("tiny/{checkpoint}")), "model");
        scratch.copy(data("images"), "files/images");
        Self(scratch)
    }

    /// `settings` are keys of the stage, such as `batch=1`.
    pub fn run(&self, requests: &[Value], settings: &[&str]) -> Finished {
        self.command(requests, settings).output().unwrap().into()
    }

    pub fn command(&self, requests: &[Value], settings: &[&str]) -> Command {
        let lines: String = requests.iter().map(|request| format!("{request}\n")).collect();
        self.0.write("in/requests.jsonl", lines);
        let settings: Vec<_> = settings.iter().map(|key| format!("stages.ask.{key}")).collect();
        command(&self.0, "ask.toml", &settings)
    }

    /// The reply to the request at `index` in the last run.
    #[track_caller]
    pub fn reply(&self, index: usize) -> Value {
        let rows = self.0.rows("out/replies.jsonl");
        let row = rows.iter().find(|row| row["input"] == name(index));
        row.unwrap_or_else(|| panic!("request {index} has no reply"))["value"].clone()
    }

    #[track_caller]
    pub fn assert_fails(&self, index: usize, expected: &str) {
        let cause = cause(&self.0, &name(index));
        assert!(cause.contains(expected), "request {index}: no {expected:?} in {cause:?}");
    }

    #[track_caller]
    pub fn replies(&self, requests: &[Value], settings: &[&str]) -> Vec<String> {
        self.run(requests, settings).exits(0);
        (0..requests.len()).map(|index| text(&self.reply(index)).to_owned()).collect()
    }
}

fn name(index: usize) -> String {
    format!("requests.jsonl:{}", index + 1)
}

pub fn file(path: impl AsRef<Path>) -> Value {
    json!({"file": Path::new("/").join(path)})
}

/// The request of a recorded case, with options of its own.
pub fn request(case: &Value, options: Value) -> Value {
    let images = case["images"].as_array().unwrap().iter().map(|path| file(text(path)));
    images.chain([case["prompt"].clone(), json!({"ask": options})]).collect()
}

/// The reply of a recorded case, as the stage gives it.
pub fn expected(case: &Value) -> &str {
    text(&case["text"]).trim()
}
