//! Plugins built against version 0.1.0 of the interface keep running.

use rayorch_bundle::Digest;
use rayorch_tests::{Scratch, checkout, guest};

use super::orientation_model;

#[test]
fn the_first_wit_is_frozen() {
    let folder = checkout().join("tests/guests/first-wit/wit");
    let files = ["stage.wit", "inference.wit", "deps/nn/wasi-nn.wit"];
    let text = files.map(|file| std::fs::read(folder.join(file)).unwrap()).concat();
    assert_eq!(
        Digest::of(&text).hex(),
        "3035731764741b5eb7d02f83bee9270c9f4c5ffdffde43d2ddd8083457525d5b",
        "this copy must not follow wit/: make the host speak both versions"
    );
}

#[test]
fn a_plugin_built_against_it_still_runs() {
    let scratch = Scratch::new();
    scratch.write("old.wasm", std::fs::read(guest("first-wit")).unwrap());
    scratch.write("in/word.txt", "stressed");
    scratch.write("in/empty.txt", "");
    scratch.write("in/group.txt", "group");
    scratch.write(
        "pipeline.toml",
        r#"format = 1
           flow = "reversed = reverse(file)"
           source = { files = "*.txt", port = "file" }
           stages.reverse = { plugin = "./old.wasm" }
           sinks.reversed = { port = "reversed", files = "{path}.txt" }"#,
    );
    scratch.run(&["run", "pipeline.toml", "in", "-o", "out"]).exits(3).says("reversing a file");
    assert_eq!(scratch.read("out/word.txt"), "desserts");
    let failures = scratch.read("out/failures.jsonl");
    assert!(failures.contains("the file is empty") && failures.contains("the group is bad"));

    let args = ["plugin", "test", "old.wasm", "-i", r#"{"$blob": "model"}"#, &orientation_model()];
    scratch.run(&args).exits(1).says("labels: true, asset: false");
}
