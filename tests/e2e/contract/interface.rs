//! The flags, pipeline keys and JSON keys that users' programs name.

use std::collections::BTreeSet;

use rayorch_tests::{Scratch, cluster, probe};
use serde_json::{Value, json};

/// The help of the command `words`, and then of each command under it.
fn help(scratch: &Scratch, words: &[&str]) -> String {
    let mut command = scratch.command(&[words, &["--help"]].concat());
    let output = command.env_clear().env("COLUMNS", "120").output().unwrap();
    let own = rayorch_tests::Finished::from(output).exits(0).stdout;
    let listed = own.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next()).filter(|it| *it != "help");
    let below: String = names.map(|name| help(scratch, &[words, &[name]].concat())).collect();
    format!("==== {}\n{own}\n{below}", [&["rayorch-host"], words].concat().join(" "))
}

#[test]
fn help_text() {
    insta::assert_snapshot!("help", help(&Scratch::new(), &[]));
}

/// Adds the path of every leaf of `value`, with its kind.
fn keys(path: &str, value: &Value, found: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(map) => {
            return map
                .iter()
                .for_each(|(key, value)| keys(&format!("{path}.{key}"), value, found));
        }
        Value::Array(list) => {
            return list.iter().for_each(|value| keys(&format!("{path}[]"), value, found));
        }
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "text",
    };
    found.insert(format!("{path}: {kind}\n"));
}

#[test]
fn json_keys() {
    let scratch = probe::project(&[
        json!({"id": "a", "pages": 2}),
        json!({"id": "b", "pages": 2, "bad_page": 1}),
    ]);
    let mut run = cluster::run_on_three(&scratch, &probe::RUN).exits(3).json();
    // One Call and one worker stand for all. The advice depends on timing.
    run["calls"] = json!({"NAME": run["calls"]["read"]});
    run["workers"] = json!({"NAME": run["workers"]["a"]});
    run["bottleneck"]["advice"] = json!(run["bottleneck"]["advice"].is_array().then_some(["text"]));
    let mut status = scratch.run(&["status", "out", "--json"]).exits(0).json();
    let last_run = status.as_object_mut().unwrap().remove("last_run").unwrap();
    assert_eq!(last_run["inputs"], run["inputs"]);

    let mut found = BTreeSet::new();
    keys("run", &run, &mut found);
    keys("status", &status, &mut found);
    for input in ["in.jsonl:1", "in.jsonl:2"] {
        keys(
            "explain",
            &scratch.run(&["explain", "out", input, "--json"]).exits(0).json(),
            &mut found,
        );
    }
    keys("failures", &scratch.rows("out/failures.jsonl")[0], &mut found);
    keys("row", &scratch.shard_rows("out/rows")[0], &mut found);
    insta::assert_snapshot!("json", found.into_iter().collect::<String>());
}

#[test]
fn pipeline_keys() {
    let schema = Scratch::new().run(&["schema"]).exits(0).json();
    let definitions = schema["definitions"].as_object().unwrap();
    let tables =
        definitions.values().chain([&schema]).filter_map(|it| it["properties"].as_object());
    let lines = tables.map(|table| table.keys().cloned().collect::<Vec<_>>().join(" ") + "\n");
    insta::assert_snapshot!(
        "pipeline",
        lines.collect::<BTreeSet<_>>().into_iter().collect::<String>()
    );
}
