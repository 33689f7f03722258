//! Writing stages: the SDKs and the `plugin` commands.

mod commands;
mod first_version;
mod languages;
mod packages;
mod tour;

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use rayorch_tests::{Finished, Scratch, checkout, test_models};

/// The folder that `tests/tools/install-guest-tools` fills.
pub fn tools() -> PathBuf {
    let tools = checkout().join("target/guest-tools/bin");
    assert!(tools.exists(), "the guest tools are missing: run the tests with `./x test`");
    tools
}

/// Variables that give the compilers caches which outlast a scratch folder.
pub fn compilers_caches() -> [(&'static str, PathBuf); 2] {
    let target = checkout().join("target");
    [("ZIG_GLOBAL_CACHE_DIR", target.join("zig")), ("CARGO_TARGET_DIR", target.join("new-plugins"))]
}

/// This process's `PATH`, with the folders of `first` and then the guest tools in front.
pub fn path_with_tools(first: &[PathBuf]) -> OsString {
    let path = env::var_os("PATH").unwrap();
    env::join_paths(first.iter().cloned().chain([tools()]).chain(env::split_paths(&path))).unwrap()
}

fn build(scratch: &Scratch, project: &str) -> Finished {
    let mut command = scratch.command(&["plugin", "build", project]);
    command.env("PATH", path_with_tools(&[])).envs(compilers_caches()).output().unwrap().into()
}

/// The argument of `plugin test` that grants a small image classifier.
fn orientation_model() -> String {
    format!("--model=orientation={}", test_models().join("orientation.onnx").display())
}
