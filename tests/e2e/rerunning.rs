//! Running again into the output of a finished run: which inputs are redone, and which changes to the
//! pipeline are refused.

use rayorch_tests::probe::{
    self, assert_outputs, document, edit_pipeline, pages_read, set_documents, take_batches,
};
use serde_json::json;

use crate::running::{file_project, run_on};

#[test]
fn only_new_and_changed_inputs_run_again() {
    let scratch = probe::project(&[document("a", 1), document("b", 2), document("c", 1)]);
    probe::run(&scratch, &["--set=sinks.rows.shard_rows=2"]).exits(0);
    take_batches(&scratch);
    let summary = probe::run(&scratch, &[]).exits(0).json();
    assert_eq!((&summary["inputs"]["done"], &summary["resumed"]), (&json!(3), &json!(3)));
    assert_eq!(pages_read(&scratch), [""; 0]);

    let changed = [document("A", 1), document("b", 2), document("C", 1), document("d", 1)];
    set_documents(&scratch, &changed);
    probe::run(&scratch, &[]).exits(0);
    assert_eq!(pages_read(&scratch), ["A:0", "C:0", "d:0"]);
    assert_outputs(&scratch, &changed);

    set_documents(&scratch, &changed[..2]);
    probe::run(&scratch, &[]).exits(0);
    assert_outputs(&scratch, &changed[..2]);
}

#[test]
fn a_file_is_the_same_input_however_it_is_named_or_moved() {
    let scratch = file_project();
    scratch.write("in/a.doc", "a 1");
    scratch.write("in/b.doc", "b 1");
    run_on(&scratch, &["in/a.doc"]).exits(0);
    assert_eq!(run_on(&scratch, &["in"]).exits(0).json()["resumed"], 1);
    std::fs::rename(scratch.path("in"), scratch.path("moved")).unwrap();
    assert_eq!(run_on(&scratch, &["moved"]).exits(0).json()["resumed"], 2);

    scratch.write("moved/b.doc", "changed 1");
    run_on(&scratch, &["moved"]).exits(0);
    scratch.write("other/b.doc", "other 1");
    run_on(&scratch, &["other"]).exits(0);
    assert_eq!([scratch.read("out/b.txt"), scratch.read("out/b~2.txt")], ["changed:0", "other:0"]);
    assert_eq!(scratch.shard_rows("out/rows").len(), 3);
}

#[test]
fn failed_inputs_run_again_only_on_request() {
    let scratch =
        probe::project(&[document("a", 1), json!({"id": "b", "pages": 1, "bad_page": 0})]);
    probe::run(&scratch, &[]).exits(3);
    scratch.write("probe/mended", "");
    probe::run(&scratch, &[]).exits(3).says("--retry-failed");
    take_batches(&scratch);
    probe::run(&scratch, &["--retry-failed"]).exits(0);
    assert_eq!(pages_read(&scratch), ["b:0"]);
    assert_outputs(&scratch, &[document("a", 1), document("b", 1)]);
    assert!(!scratch.path("out/failures.jsonl").exists());
}

#[test]
fn a_change_is_explained_and_tuning_is_none() {
    let scratch = probe::project(&[document("a", 1)]);
    probe::run(&scratch, &[]).exits(0);
    edit_pipeline(&scratch, "page  = copy", "# A comment.\npage = copy");
    probe::run(
        &scratch,
        &["--set=stages.read.batch=9", "--set=stages.read.replicas=1", "--memory=1GiB"],
    )
    .exits(0);

    let prefix = "--set=stages.read.config.prefix=new-";
    probe::run(&scratch, &[prefix])
        .exits(2)
        .says("`stages.read.config.prefix` changed")
        .says("--restart");
    probe::run(&scratch, &["--set=sinks.files.files={path}.md"])
        .exits(2)
        .says("`sinks.files` changed");
    let mut plugin = std::fs::read(scratch.path("probe.wasm")).unwrap();
    plugin.extend(b"\x00\x02\x01x"); // An empty custom section.
    scratch.write("rebuilt.wasm", plugin);
    probe::run(&scratch, &["--set=stages.join.plugin=rebuilt.wasm"])
        .exits(2)
        .says("`stages.join.plugin` changed");

    set_documents(&scratch, &[document("a", 1), document("b", 1)]);
    probe::run(&scratch, &[prefix, "--accept-changes"]).exits(0);
    assert_eq!([scratch.read("out/in/1.txt"), scratch.read("out/in/2.txt")], ["a:0", "new-b:0"]);

    edit_pipeline(&scratch, "reduce(page)", "reduce(tolerate(page))");
    probe::run(&scratch, &[prefix]).exits(2).says("`flow` changed");
    set_documents(&scratch, &[document("z", 2)]);
    probe::run(&scratch, &["--restart"]).exits(0);
    assert_outputs(&scratch, &[document("z", 2)]);
}

#[test]
fn a_changed_model_is_explained_and_its_device_is_no_change() {
    let scratch = probe::project(&[document("a", 1)]);
    let granted = ["--set=stages.read.models=['m']", "--set=models.m.path=m.onnx"];
    scratch.write("m.onnx", "weights");
    probe::run(&scratch, &granted).exits(0);
    probe::run(&scratch, &[&granted[..], &["--set=models.m.device=cpu"]].concat()).exits(0);
    scratch.write("m.onnx", "other weights");
    probe::run(&scratch, &granted).exits(2).says("`models.m` changed");
}
