//! A pipeline built with `PipelineBuilder` and run in this process, as an embedding program would.

use rayorch_engine::{LoadOptions, PipelineBuilder, RunOptions};
use rayorch_tests::{Scratch, guest, probe};
use serde_json::{Value, json};

/// One field of each row of a sink, in the order of the inputs.
fn field(scratch: &Scratch, sink: &str, name: &str) -> Vec<Value> {
    let mut rows = scratch.shard_rows(&format!("out/{sink}"));
    rows.sort_by_key(|row| row["input"].to_string());
    rows.iter().map(|row| row[name].clone()).collect()
}

#[test]
fn columns_filters_tolerated_failures_and_optional_inputs_work() {
    let scratch = Scratch::new();
    probe::set_documents(
        &scratch,
        &[
            json!({"id": "whole", "pages": 2, "keep": true}),
            json!({"id": "unwanted", "pages": 1, "keep": false}),
            json!({"id": "damaged", "pages": 3, "keep": true, "bad_page": 1}),
        ],
    );
    let probe = guest("probe").display().to_string();
    let hashed = format!("{}#hashed", guest("conformance").display());

    let (mut builder, document) = PipelineBuilder::new("jsonl", "*.jsonl");
    let (keep, count) = (builder.column("keep"), builder.column("pages"));
    let kept = builder.filter(&document, &keep);
    let [list] = builder.call("split", &probe, &[&kept]);
    let [page] = builder.expand([&list]);
    let [read] = builder.call("read", &probe, &[&page]);
    let good = builder.tolerate(&read);
    let [pages] = builder.reduce([&good], None);
    let [text] = builder.call("join", &probe, &[&pages]);
    builder.sink("text", &text, "jsonl", "text/{shard}.jsonl");
    builder.sink("count", &count, "jsonl", "count/{shard}.jsonl");

    // Two Calls that differ only in whether the filtered input is optional.
    let kept_count = builder.filter(&count, &keep);
    let config = json!({"inputs": 2, "emit": ["int"], "salt": 0, "k": 1, "record": 0, "group": 0});
    for (name, input) in [("strict", kept_count.clone()), ("lenient", kept_count.optional())] {
        let [hash] = builder.call(name, &hashed, &[&keep, &input]);
        builder.set(&format!("stages.{name}.config"), &config);
        builder.sink(name, &hash, "jsonl", &format!("{name}/{{shard}}.jsonl"));
    }

    let pipeline = builder.build(&LoadOptions::default()).unwrap();
    let options = RunOptions::new([scratch.path("in.jsonl")], scratch.path("out"));
    pipeline.run(&options, &mut |_| {}).unwrap();

    assert_eq!(field(&scratch, "count", "value"), [2, 1, 3]);
    assert_eq!(field(&scratch, "text", "value"), ["whole:0 whole:1", "damaged:0 damaged:2"]);
    assert_eq!(field(&scratch, "strict", "input"), ["in.jsonl:1", "in.jsonl:3"]);
    assert_eq!(field(&scratch, "lenient", "input"), ["in.jsonl:1", "in.jsonl:2", "in.jsonl:3"]);
}
