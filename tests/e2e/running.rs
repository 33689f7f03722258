//! Inputs, their names, and the account that a run gives of them.

use std::os::unix::ffi::OsStrExt;

use rayorch_tests::Scratch;
use rayorch_tests::probe::{self, assert_outputs, edit_pipeline};
use serde_json::{Value, json};

/// A project whose inputs are files that hold `ID PAGES`.
pub fn file_project() -> Scratch {
    let scratch = probe::project(&[]);
    edit_pipeline(
        &scratch,
        r#"jsonl = "*.jsonl", port = "document""#,
        r#"files = "**/*.doc", port = "file""#,
    );
    edit_pipeline(&scratch, "split(document)", "split(open(file))");
    edit_pipeline(&scratch, "[stages]", "[stages]\nopen.plugin = \"probe.wasm\"");
    scratch
}

pub fn run_on(scratch: &Scratch, arguments: &[&str]) -> rayorch_tests::Finished {
    scratch.run(&[&["run", "pipeline.toml", "-o", "out", "--json"], arguments].concat())
}

#[test]
fn awkward_names_work_and_no_two_inputs_share_an_output() {
    let scratch = file_project();
    let names = [
        ("a b.doc", "a b"),
        ("é/Über.DOC", "é/Über"),
        ("x/same.doc", "x/same"),
        ("y/same.doc", "y/same"),
        ("twin.DOC", "twin"),
        ("twin.doc", "twin.doc"),
        ("v1.2.doc", "v1.2"),
    ];
    for (number, (name, _)) in names.iter().enumerate() {
        scratch.write(format!("in/{name}"), format!("d{number} 1"));
    }
    scratch.write(std::ffi::OsStr::from_bytes(b"in/latin\xe9.doc"), "first 1");
    scratch.write(std::ffi::OsStr::from_bytes(b"in/sub/../latin\xe8.doc"), "second 1");
    scratch.write("in/notes.txt", "not an input");
    let summary = run_on(&scratch, &["in"]).exits(0).json();
    assert_eq!(summary["inputs"], json!({"total": 9, "done": 9, "dropped": 0, "failed": 0}));
    for (number, (_, stem)) in names.iter().enumerate() {
        assert_eq!(scratch.read(&format!("out/{stem}.txt")), format!("d{number}:0"));
    }
    assert_eq!(
        scratch.read("out/latin\u{fffd}.txt") + &scratch.read("out/latin\u{fffd}.doc.txt"),
        "second:0first:0"
    );
}

#[test]
fn several_inputs_keep_as_much_of_their_paths_as_tells_them_apart() {
    let scratch = file_project();
    for (path, id) in [
        ("2023/papers/a.doc", "old"),
        ("2024/papers/a.doc", "new"),
        ("one/b.doc", "one"),
        ("two/b.doc", "two"),
        ("c.doc", "c"),
    ] {
        scratch.write(path, format!("{id} 1"));
    }
    let inputs = [
        "2023/papers",
        "2024/papers",
        "one/b.doc",
        "two/b.doc",
        "c.doc",
        "c.doc",
        "2024/papers/a.doc",
    ];
    assert_eq!(run_on(&scratch, &inputs).exits(0).json()["inputs"]["total"], 5);
    for (path, id) in [
        ("2023/papers/a", "old"),
        ("2024/papers/a", "new"),
        ("one/b", "one"),
        ("two/b", "two"),
        ("c", "c"),
    ] {
        assert_eq!(scratch.read(&format!("out/{path}.txt")), format!("{id}:0"));
    }
}

#[test]
fn a_template_that_flattens_folders_loses_nothing() {
    let scratch = file_project();
    scratch.write("in/x/a.doc", "x 1");
    scratch.write("in/y/a.doc", "y 1");
    run_on(&scratch, &["in", "--set=sinks.files.files={stem}.txt", "--max-active=1"]).exits(0);
    assert_eq!([scratch.read("out/a.txt"), scratch.read("out/a~2.txt")], ["x:0", "y:0"]);
}

#[test]
fn a_link_in_out_cannot_lead_a_sink_outside() {
    let scratch = file_project();
    scratch.write("in/sub/a.doc", "a 1");
    scratch.write("in/b.doc", "b 1");
    scratch.write("elsewhere/keep", "");
    scratch.write("out/keep", "");
    std::os::unix::fs::symlink("../elsewhere", scratch.path("out/sub")).unwrap();
    run_on(&scratch, &["in"]).exits(3).says("cannot write sub/a.txt");
    assert!(!scratch.path("elsewhere/a.txt").exists());
    assert_eq!(scratch.read("out/b.txt"), "b:0");
}

#[test]
fn a_missing_or_empty_input_is_said() {
    let scratch = file_project();
    scratch.write("in/notes.txt", "");
    run_on(&scratch, &["nowhere"]).exits(2).says("nowhere");
    run_on(&scratch, &["in"]).exits(2).says("**/*.doc");
    assert!(!scratch.path("out").exists());
}

#[test]
fn a_bad_input_fails_alone_and_can_be_explained() {
    let documents = [
        json!({"id": "a", "pages": 3}),
        json!({"id": "b", "pages": 30, "bad_page": 17, "fault": "panic"}),
        json!({"id": "c", "pages": 0}),
    ];
    let scratch = probe::project(&documents);
    let summary =
        probe::run(&scratch, &[]).exits(3).says("in.jsonl:2: `read` failed at [17]").json();
    assert_eq!(summary["inputs"], json!({"total": 3, "done": 2, "dropped": 0, "failed": 1}));
    assert_outputs(&scratch, &documents);

    let [failure] = &scratch.rows("out/failures.jsonl")[..] else { panic!("not one failure") };
    assert_eq!(
        (&failure["input"], &failure["call"], &failure["ordinals"]),
        (&json!("in.jsonl:2"), &json!("read"), &json!([17]))
    );
    assert!(
        failure["cause"].as_str().unwrap().contains("a bad bug")
            && failure["attempts"].as_u64() >= Some(3),
        "{failure}"
    );

    let status = scratch.run(&["status", "out"]).exits(0).stdout;
    assert!(
        status.contains("the last run finished") && status.contains("2 done, 0 dropped, 1 failed"),
        "{status}"
    );
    let explained = scratch.run(&["explain", "out", "in.jsonl:2"]).exits(0).stdout;
    assert!(
        explained.contains("read   [17] failed") && explained.contains("a bad bug"),
        "{explained}"
    );
    scratch.run(&["explain", "out", "in.jsonl:9"]).exits(2).says("no input named");
    scratch.run(&["status", "probe"]).exits(2).says("not the OUT folder");
}

#[test]
fn a_tolerated_failure_is_still_reported() {
    let scratch = probe::project(&[json!({"id": "a", "pages": 3, "bad_page": 1})]);
    edit_pipeline(&scratch, "reduce(page)", "reduce(tolerate(page))");
    assert_eq!(probe::run(&scratch, &[]).exits(0).json()["tolerated"], 1);
    assert_eq!(scratch.read("out/in/1.txt"), "a:0 a:2");
    assert_eq!(scratch.rows("out/failures.jsonl")[0]["tolerated"], true);
}

#[test]
fn a_child_port_is_written_with_its_ordinals() {
    let scratch = probe::project(&[json!({"id": "a", "pages": 2})]);
    let flags = [
        "--set=sinks.files.port=page",
        "--set=sinks.files.files={path}/{ordinals}.txt",
        "--set=sinks.rows.port=pages",
    ];
    probe::run(&scratch, &flags).exits(0);
    assert_eq!(scratch.read("out/in/1/1.txt"), "a:1");
    let ordinals: Vec<_> =
        scratch.shard_rows("out/rows").iter().map(|row| row["ordinals"].clone()).collect();
    assert_eq!(ordinals, [json!([0]), json!([1])]);
}

#[test]
fn values_that_a_primitive_cannot_use_fail_their_own_input() {
    let scratch = probe::project(&[
        json!({"keep": true, "xs": [1], "ys": [2]}),
        json!({"keep": false, "xs": [], "ys": []}),
        json!({"keep": 1, "xs": [], "ys": []}),
        json!({"keep": true, "xs": 5, "ys": []}),
        json!({"keep": true, "xs": [1], "ys": []}),
    ]);
    scratch.write(
        "pipeline.toml",
        "format = 1\nflow = '''\nx, y = expand(filter(xs, keep), ys)\nout = reduce(y, members=x)\n'''\n\
         source = { jsonl = '*.jsonl', ports = { keep = 'keep', xs = 'xs', ys = 'ys' } }\nsinks.out.jsonl = 'out.jsonl'",
    );
    let summary = probe::run(&scratch, &[])
        .exits(3)
        .says("the mask `keep` is not a boolean")
        .says("is not a list")
        .says("differ in length")
        .json();
    assert_eq!(summary["inputs"], json!({"total": 5, "done": 1, "dropped": 1, "failed": 3}));
    assert_eq!(scratch.rows("out/out.jsonl"), [json!({"input": "in.jsonl:1", "value": [2]})]);
}

fn all_bad(count: usize, fault: &str) -> Vec<Value> {
    (0..count)
        .map(|n| json!({"id": format!("d{n}"), "pages": 1, "bad_page": 0, "fault": fault}))
        .collect()
}

#[test]
fn a_stage_that_fails_everything_stops_the_run_early() {
    for (fault, cause) in [("panic", "a bad bug"), ("record", "a bad page")] {
        let scratch = probe::project(&all_bad(5_000, fault));
        let summary = probe::run(&scratch, &["--set=stages.read.retries=0"])
            .exits(1)
            .says("inputs in a row")
            .json();
        assert!(summary["stopped"]["cause"].as_str().unwrap().contains(cause), "{summary}");
        assert!(summary["inputs"]["failed"].as_u64().unwrap() < 500, "{summary}");
    }
}

#[test]
fn a_run_stops_at_the_failures_it_is_allowed() {
    for (flag, failed) in [("--fail-fast", 1), ("--max-failures=5", 6)] {
        let scratch = probe::project(&all_bad(100, "record"));
        assert_eq!(probe::run(&scratch, &[flag]).exits(1).json()["inputs"]["failed"], failed);
    }
    probe::run(&probe::project(&all_bad(5, "record")), &["--max-failures=5"]).exits(3);
}
