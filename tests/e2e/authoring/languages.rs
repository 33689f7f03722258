//! A newcomer's first minutes, in each language.

use rayorch_tests::{Scratch, guest};
use serde_json::json;

use super::{build, tour};

/// Goes through `new`, `build`, `test` and `run`. `extend` may add stages before the build.
fn first_steps(language: &str, extend: impl FnOnce(&Scratch)) -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&["plugin", "new", "--lang", language, "sieve"]).exits(0);
    extend(&scratch);
    let built = build(&scratch, "sieve").exits(0).says("long_enough");
    let is_quiet = built.stderr.lines().count() == 1;
    assert!(is_quiet || language == "rust", "{}", built.stderr);

    let tested = scratch.run(&["plugin", "test", "sieve"]).exits(0);
    assert!(tested.stdout.ends_with("4 passed, 0 failed\n"), "{tested:?}");

    let run = scratch.run(&["run", "sieve/pipeline.toml", "sieve/data", "-o", "out", "--json"]);
    assert_eq!(run.exits(0).json()["inputs"]["total"], 3);
    let mut kept: Vec<_> = scratch.shard_rows("out/kept");
    kept.sort_by_key(|row| row["value"]["id"].as_u64());
    let ids: Vec<_> = kept.iter().map(|row| row["value"]["id"].clone()).collect();
    assert_eq!(ids, [json!(1), json!(3)]);
    scratch
}

fn append(scratch: &Scratch, file: &str, line: &str) {
    scratch.write(file, scratch.read(file) + line);
}

#[test]
fn rust() {
    first_steps("rust", |_| {});
    tour::check(&guest("sdk-tour"));
    tour::check_http(&guest("sdk-tour"));
}

#[test]
fn python() {
    let scratch = first_steps("python", |scratch| {
        scratch.write("sieve/tour.py", include_str!("tours/tour.py"));
        append(scratch, "sieve/plugin.py", "import installed, tour\n");
        scratch.write("sieve/.venv/lib/python3.11/site-packages/installed.py", "");
    });
    tour::check(&scratch.path("sieve/sieve.wasm"));
}

#[test]
fn typescript() {
    let scratch = first_steps("ts", |scratch| {
        scratch.write("sieve/tour.ts", include_str!("tours/tour.ts"));
        append(scratch, "sieve/plugin.ts", "import 'installed';\nexport * from './tour.ts';\n");
        scratch.write("sieve/node_modules/installed/package.json", r#"{"main": "main.js"}"#);
        scratch.write("sieve/node_modules/installed/main.js", "module.exports = 1;");
    });
    tour::check(&scratch.path("sieve/sieve.wasm"));
    tour::check_http(&scratch.path("sieve/sieve.wasm"));
}

#[test]
fn c() {
    let scratch = first_steps("c", |scratch| {
        scratch.write("sieve/tour.c", include_str!("tours/tour.c"));
    });
    tour::check(&scratch.path("sieve/sieve.wasm"));
    tour::check_c_accessors(&scratch.path("sieve/sieve.wasm"));

    append(&scratch, "sieve/plugin.c", "no C at all\n");
    build(&scratch, "sieve").exits(1).says("plugin.c:").says("the build failed");
    scratch.run(&["plugin", "test", "sieve"]).exits(0).says("the source has changed");
}
