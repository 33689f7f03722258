//! What the `plugin` commands say when something is wrong.

use rayorch_tests::{Finished, Scratch, guest};

fn with_tour() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("tour.wasm", std::fs::read(guest("sdk-tour")).unwrap());
    scratch
}

#[test]
fn a_missing_tool_is_named_with_how_to_get_it() {
    for (language, tool, help) in [
        ("rust", "`cargo`", "rustup"),
        ("python", "`componentize-py`", "pip install componentize-py"),
        ("js", "`jco`", "npm install"),
        ("c", "`zig`", "pip install ziglang"),
    ] {
        let scratch = Scratch::new();
        scratch.run(&["plugin", "new", "--lang", language, "sieve"]).exits(0);
        let mut build = scratch.command(&["plugin", "build", "sieve"]);
        let output = build.env("PATH", scratch.path("nothing")).output().unwrap();
        Finished::from(output).exits(1).says(tool).says(help);
    }
}

#[test]
fn new_overwrites_nothing_and_checks_its_arguments() {
    let scratch = Scratch::new();
    scratch.write("taken/plugin.py", "mine");
    scratch.run(&["plugin", "new", "--lang", "python", "taken"]).exits(2).says("is not empty");
    assert_eq!(scratch.read("taken/plugin.py"), "mine");
    scratch.run(&["plugin", "new", "--lang", "c", "9 lives"]).exits(2).says("cannot name a plugin");
    scratch
        .run(&["plugin", "new", "--lang", "cobol", "x"])
        .exits(2)
        .says("rust, python, js, ts or c");
    scratch.run(&["plugin", "build", "taken"]).exits(2).says("plugin new");
    scratch.run(&["plugin", "new", "--lang", "c", "fresh"]).exits(0);
    scratch.run(&["plugin", "test", "fresh"]).exits(2).says("plugin build");
}

#[test]
fn a_core_module_or_another_interface_version_is_explained() {
    let scratch = Scratch::new();
    scratch.write("core.wasm", b"\0asm\x01\0\0\0");
    scratch.run(&["plugin", "inspect", "core.wasm"]).exits(2).says("core WebAssembly module");

    let mut bytes = std::fs::read(guest("first-wit")).unwrap();
    let (old, new) = (b"rayorch:stage/stage@0.1.0", b"rayorch:stage/stage@0.9.0");
    for start in 0..bytes.len() {
        if bytes[start..].starts_with(old) {
            bytes[start..][..new.len()].copy_from_slice(new);
        }
    }
    scratch.write("later.wasm", bytes);
    scratch.run(&["plugin", "inspect", "later.wasm"]).exits(2).says("0.9.0").says("rebuild");
}

#[test]
fn a_sample_that_is_not_met_fails_the_test() {
    let scratch = with_tour();
    scratch.write(
        "samples.jsonl",
        r#"{"stage": "echo", "inputs": [1], "outputs": [1.0]}
           {"stage": "echo", "inputs": [1], "outputs": [2]}
           {"stage": "echo", "inputs": [1], "failure": "anything"}
           {"stage": "fail", "inputs": ["record"]}"#,
    );
    let tested = scratch.run(&["plugin", "test", "tour.wasm"]).exits(1);
    assert!(tested.stdout.contains("FAIL  echo(1) -> [1]\n      expected [2]"), "{tested:?}");
    assert!(tested.stdout.ends_with("1 passed, 3 failed\n"), "{tested:?}");
}

#[test]
fn values_can_be_given_on_the_command_line() {
    let scratch = with_tour();
    let test = |args: &[&str]| scratch.run(&[&["plugin", "test", "tour.wasm"], args].concat());
    scratch.write("note.txt", "quiet");
    assert_eq!(test(&["-s", "shout", "-i", "@note.txt"]).exits(0).json()["$blob"], "QUIET");
    test(&["-s", "fail", "-i", "crash"]).exits(1).says("a bad bug");
    test(&["-s", "echo", "-i", "1", "-i", "2"])
        .exits(2)
        .says("`echo` takes (value), but is given 2");
    test(&["-i", "1"]).exits(2).says("choose one with `--stage`");
}

#[test]
fn a_rust_plugin_imports_only_what_it_calls() {
    let pdf = rayorch_standard::PLUGINS.iter().find(|(name, ..)| *name == "pdf").unwrap();
    let imports = rayorch_sandbox::imports(pdf.2).unwrap();
    let has = |prefix| imports.iter().any(|import| import.starts_with(prefix));
    assert!(has("rayorch:stage/blobs") && !has("wasi:nn") && !has("wasi:http"), "{imports:?}");
}
