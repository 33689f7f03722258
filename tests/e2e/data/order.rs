//! The order of rows, child Ports, and journals that outlive a run.

use rayorch_tests::Scratch;
use rayorch_tests::probe;
use rayorch_tests::process::wait_until;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{column, parquet_rows, samples};

/// The document on line 3 waits for `probe/go`, and the one on line 5 fails.
fn project() -> Scratch {
    let mut documents: Vec<_> =
        (1..=30).map(|id| json!({"id": id.to_string(), "pages": 2})).collect();
    documents[2]["held_page"] = json!(0);
    documents[4]["bad_page"] = json!(1);
    let scratch = probe::project(&documents);
    probe::edit_pipeline(&scratch, "batch = 4\nbackoff", "replicas = 2\nbackoff");
    scratch
}

fn wait_for_the_last(scratch: &Scratch) {
    wait_until("the last page is read", || scratch.read("probe/entered").contains("30:1"));
}

fn lines() -> impl Iterator<Item = u32> {
    (1..=30).filter(|line| *line != 5)
}

#[test]
fn input_order_holds_past_a_slow_input_a_failure_and_a_kill() {
    let scratch = project();
    let flags = ["--set=sinks.rows.order=input", "--set=sinks.rows.shard_rows=7"];
    let run = probe::start(&scratch, &flags);
    wait_for_the_last(&scratch);
    run.signal(Signal::KILL);
    run.finish();

    scratch.write("probe/entered", "");
    let run = probe::start(&scratch, &flags);
    wait_for_the_last(&scratch);
    scratch.write("probe/go", "");
    run.finish().exits(3);
    let expected: Value = lines().map(|line| format!("in.jsonl:{line}")).collect();
    assert_eq!(column(&scratch.shard_rows("out/rows"), "input"), expected);
}

#[test]
fn child_rows_keep_their_ordinals_through_an_interrupt() {
    let scratch = project();
    let sinks = "[sinks]\ntable = { port = 'page', parquet = 'table/{shard}.parquet' }\n\
                 tars = { port = 'page', webdataset = 'tars/{shard}.tar', extension = 'txt' }";
    probe::edit_pipeline(&scratch, "[sinks]", sinks);
    let run = probe::start(&scratch, &[]);
    wait_until("a later input is written", || scratch.path("out/in/30.txt").exists());
    run.signal(Signal::INT);
    run.finish().exits(1);
    assert!(!scratch.path("out/table").exists());
    scratch.write("probe/go", "");
    assert!(probe::run(&scratch, &[]).exits(3).json()["resumed"].as_u64() > Some(0));

    // In completion order the slow input comes late.
    let pages = |line| {
        [0, 1].map(|page| json!([format!("in.jsonl:{line}"), [page], format!("{line}:{page}")]))
    };
    let assert_pages = |mut found: Vec<Value>| {
        assert_ne!(found[4][0], "in.jsonl:3");
        found.retain(|row| row[0] != "in.jsonl:5");
        let mut expected: Vec<_> = lines().flat_map(pages).collect();
        [&mut found, &mut expected].into_iter().for_each(|rows| rows.sort_by_key(Value::to_string));
        assert_eq!(found, expected);
    };
    let row = |row: &Value| {
        json!([
            row["input"],
            row["ordinals"],
            row["value"].as_str().unwrap()[1..].replace('\'', "")
        ])
    };
    assert_pages(parquet_rows(&scratch, "out/table").iter().map(row).collect());
    let sample = |sample: &Value| {
        json!([sample["origin.json"]["input"], sample["origin.json"]["ordinals"], sample["txt"]])
    };
    assert_pages(samples(&scratch, "out/tars").iter().map(sample).collect());
}
