//! The SDKs, installed from their packages.

use std::process::Command;

use rayorch_tests::{Finished, Scratch, checkout};

use super::build;

const LIBRARY: &str = r#"import { Blob, stage } from "rayorch-sdk";
export const wrap = stage({ inputs: { text: "text" }, output: "blob", run: ({ text }) => Blob.write(text) });
"#;

#[track_caller]
fn sh(scratch: &Scratch, script: &str) -> Finished {
    let mut command = Command::new("bash");
    command.current_dir(scratch.path("")).args(["-ec", script]).env("CHECKOUT", checkout());
    Finished::from(command.output().unwrap()).exits(0)
}

#[test]
fn each_package_builds_and_installs() {
    let scratch = Scratch::new();
    sh(&scratch, r#""$CHECKOUT/sdk/package" packages"#);
    let listing = sh(&scratch, "tar -tf packages/rayorch-sdk-[0-9]*.crate").stdout;
    assert!(listing.contains("/wit/stage.wit"), "{listing}");

    let python = "python3 -m pip install --quiet --no-index --target site packages/*.whl
        PYTHONPATH=site python3 -c 'from rayorch_sdk import Blob; print(Blob.write(b\"kept\").read())'";
    assert_eq!(sh(&scratch, python).stdout, "b'kept'\n");

    scratch.run(&["plugin", "new", "--lang", "js", "my stages/sieve"]).exits(0);
    scratch.write("my stages/sieve/plugin.js", LIBRARY);
    let node = r#"npm install --silent --offline --no-audit --prefix 'my stages' ./packages/*.tgz
        cd 'my stages'
        node -e 'import("rayorch-sdk").then(({ Blob }) => console.log(Blob.write("kept").text()))'"#;
    assert_eq!(sh(&scratch, node).stdout, "kept\n");

    // Inside a component, the package's stand-in host would give blob ids that the real one refuses.
    build(&scratch, "my stages/sieve").exits(0);
    let tested = scratch.run(&["plugin", "test", "my stages/sieve", "--input", "kept"]).exits(0);
    assert!(tested.stdout.contains(r#"{"$blob":"kept"}"#), "{tested:?}");
}
