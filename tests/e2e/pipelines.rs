//! What `check` says of right and wrong pipelines.

use rayorch_tests::probe::{self, edit_pipeline};

#[test]
fn check_prints_the_plan() {
    let scratch = probe::project(&[]);
    edit_pipeline(&scratch, "reduce(page)", "reduce(tolerate(page), members=pages)");
    insta::assert_snapshot!("plan", scratch.run(&["check", "pipeline.toml"]).exits(0).stdout);
}

#[test]
fn each_mistake_is_shown_where_it_is() {
    let edits = [
        ("format = 1", "format = 2"),
        ("format = 1", ""),
        ("batch = 4\nbackoff", "batch = \nbackoff"),
        ("batch = 4\nbackoff", "bacth = 4\nbackoff"),
        ("batch = 4\nbackoff", "batch = \"many\"\nbackoff"),
        ("backoff = 0", "timeout = \"soon\""),
        ("backoff = 0", "reservation = \"parents\""),
        ("backoff = 0", "models = [\"ocr\"]"),
        ("backoff = 0", "config = { prefx = \"a\" }"),
        ("path = \"probe\"", "path = \"missing\""),
        ("join.plugin = \"probe.wasm\"", "join.plugin = \"probe.wasm#jion\""),
        ("join.plugin = \"probe.wasm\"", "join.plugin = \"missing.wasm\""),
        ("join.plugin = \"probe.wasm\"", "join.plugin = \"std:pfd\""),
        ("join.plugin = \"probe.wasm\"", "join.batch = 2"),
        ("copy(read(pages))", "read(pages)"),
        ("copy(read(pages))", "copy(raed(pages))"),
        ("copy(read(pages))", "copy(read(pgaes))"),
        ("copy(read(pages))", "copy(read(text))"),
        ("copy(read(pages))", "copy(read(pages)"),
        ("copy(read(pages))", "copy(read(pages, 300))"),
        ("copy(read(pages))", "copy(read(pages, pages))"),
        ("copy(read(pages))", "copy(read(optional(pages)))"),
        ("reduce(page)", "reduce(page, like=pages)"),
        ("text  =", "text, more ="),
        ("text  =", "page ="),
        ("port = \"text\", files", "port = \"txet\", files"),
        ("port = \"text\", files", "port = \"page\", files"),
        ("{path}.txt", "../{path}.txt"),
        ("{path}.txt", "{pth}.txt"),
    ];
    let mut messages = String::new();
    for (from, to) in edits {
        let scratch = probe::project(&[]);
        edit_pipeline(&scratch, from, to);
        messages += &(probe::run(&scratch, &[]).exits(2).stderr + "\n");
        assert!(!scratch.path("out").exists(), "something ran");
    }
    for set in [
        "stages.read.bacth=2",
        "stages.raed.batch=2",
        "stages.read.batch=0",
        "stages.read.batch.size=2",
        "batch",
    ] {
        messages += &(probe::run(&probe::project(&[]), &["--set", set]).exits(2).stderr + "\n");
    }
    insta::assert_snapshot!("mistakes", messages);
}
