//! Runs the binary on a list of orders for the `misbehaving` guest, one input for each.

use std::collections::BTreeMap;
use std::process::Command;

use rayorch_tests::{Finished, Scratch, guest};
use serde_json::{Value, json};

pub struct Trial {
    pub scratch: Scratch,
    pub command: Command,
}

impl Trial {
    /// `settings` are more lines for the stage's table.
    pub fn new(settings: &str, orders: &[&str]) -> Self {
        let scratch = Scratch::new();
        let plugin = json!(guest("misbehaving"));
        let pipeline = format!(
            r#"format = 1
            flow = "answer = reduce(expand(obey(order)))"
            source = {{ jsonl = "*.jsonl", port = "row", ports = {{ order = "order" }} }}
            sinks.answers = {{ port = "answer", jsonl = "answers/{{shard}}.jsonl" }}
            [stages.obey]
            plugin = {plugin}
            batch = 8
            backoff = "1ms"
            {settings}"#
        );
        scratch.write("pipeline.toml", pipeline);
        for (index, order) in orders.iter().enumerate() {
            scratch.write(format!("in/{index:03}.jsonl"), format!("{}\n", json!({"order": order})));
        }
        let command = scratch.command(&["run", "pipeline.toml", "in", "-o", "out", "--json"]);
        Self { scratch, command }
    }

    pub fn run(&mut self) -> Verdict {
        let finished = self.command.output().unwrap().into();
        self.verdict(finished)
    }

    pub fn verdict(&self, finished: Finished) -> Verdict {
        let index = |row: &Value| row["input"].as_str().unwrap()[..3].parse().unwrap();
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let answers = self.scratch.shard_rows("out/answers");
        let failures = match self.scratch.path("out/failures.jsonl").exists() {
            true => self.scratch.rows("out/failures.jsonl"),
            false => Vec::new(),
        };
        Verdict {
            finished,
            answers: answers.iter().map(|row| (index(row), text(&row["value"][0]))).collect(),
            causes: failures.iter().map(|row| (index(row), text(&row["cause"]))).collect(),
        }
    }
}

/// What became of each order, by its position.
#[derive(Debug)]
pub struct Verdict {
    pub finished: Finished,
    pub answers: BTreeMap<usize, String>,
    pub causes: BTreeMap<usize, String>,
}

impl Verdict {
    #[track_caller]
    pub fn answered(&self, index: usize, answer: &str) {
        assert_eq!(self.answers.get(&index).map(String::as_str), Some(answer), "{self:#?}");
        assert!(!self.causes.contains_key(&index), "{self:#?}");
    }

    #[track_caller]
    pub fn failed(&self, index: usize, cause: &str) {
        let has_cause = self.causes.get(&index).is_some_and(|given| given.contains(cause));
        assert!(has_cause && !self.answers.contains_key(&index), "{index}, {cause}: {self:#?}");
    }
}
