//! wasi-nn, devices, the hub, `setup` and OCR, on the real ONNX Runtime.
#![allow(clippy::unwrap_used)]

mod checkpoints;
mod cuda;
mod giving_up;
mod hub;
mod hub_server;
mod limits;
mod missing;
mod ocr;
mod onnx;
mod paddle;
mod repository;
mod sequences;
mod tensors;
mod tokenizers;

use std::process::Command;

use rayorch_tests::{Finished, Scratch, guest};
use serde_json::{Value, json};

/// A pipeline that hands each request to one stage of the `nn-probe` guest, with the model `m`.
struct Probe {
    scratch: Scratch,
}

impl Probe {
    /// `stage_keys` and `model_keys` are lines of TOML.
    fn new(stage: &str, stage_keys: &str, model_keys: &str) -> Self {
        let (scratch, plugin) = (Scratch::new(), guest("nn-probe"));
        let pipeline = format!(
            "format = 1\nflow = 'reply = probe(request)'\n\
             [source]\njsonl = '*.jsonl'\nports = {{ request = 'request' }}\n\
             [sinks.replies]\nport = 'reply'\njsonl = 'replies/{{shard}}.jsonl'\n\
             [stages.probe]\nplugin = '{}#{stage}'\nmodels = ['m']\n{stage_keys}\n\
             [models.m]\n{model_keys}\n",
            plugin.display()
        );
        scratch.write("pipeline.toml", pipeline);
        Self { scratch }
    }

    /// The same, with `model` as a local file.
    fn of(model: &[u8], stage: &str, stage_keys: &str, model_keys: &str) -> Self {
        let probe = Self::new(stage, stage_keys, &format!("path = 'm.onnx'\n{model_keys}"));
        probe.scratch.write("m.onnx", model);
        probe
    }

    /// A fresh run over `requests`.
    fn command(&self, requests: &[Value]) -> Command {
        let rows = requests.iter().map(|request| format!("{}\n", json!({ "request": request })));
        self.scratch.write("in/requests.jsonl", rows.collect::<String>());
        let _ = std::fs::remove_dir_all(self.scratch.path("out"));
        self.scratch.command(&["run", "pipeline.toml", "in", "-o", "out", "--json"])
    }

    fn run(&self, requests: &[Value]) -> Finished {
        finish(&mut self.command(requests))
    }

    /// The replies of the last run, in the order of the requests.
    fn replies(&self) -> Vec<Value> {
        let mut rows = self.scratch.shard_rows("out/replies");
        rows.sort_by_key(|row| (row["input"].to_string().len(), row["input"].to_string()));
        rows.iter().map(|row| row["value"].clone()).collect()
    }

    fn ask(&self, requests: &[Value]) -> Vec<Value> {
        self.run(requests).exits(0);
        self.replies()
    }
}

fn finish(command: &mut Command) -> Finished {
    command.output().unwrap().into()
}

fn floats(name: &str, dimensions: &[u32], values: &[f32]) -> Value {
    json!([
        name,
        "f32",
        dimensions,
        values.iter().flat_map(|v| v.to_le_bytes()).collect::<Vec<_>>()
    ])
}

fn integers(name: &str, dimensions: &[u32], values: &[i64]) -> Value {
    json!([
        name,
        "i64",
        dimensions,
        values.iter().flat_map(|v| v.to_le_bytes()).collect::<Vec<_>>()
    ])
}

/// A request that [`onnx::doubler`] answers with [`doubled`].
fn to_double() -> Value {
    json!({ "inputs": [floats("x", &[2], &[1.5, -4.0])] })
}

fn doubled() -> Value {
    json!([floats("y", &[2], &[3.0, -8.0])])
}

#[track_caller]
fn assert_holds(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}
