//! Video, embeddings and served models, through their built-in pipelines.

mod embeddings;
pub mod footage;
pub mod mineru;
mod pdf;
mod served;
mod served_load;
pub mod server;
mod video;

use rayorch_tests::Scratch;

/// The cause recorded for the input whose name holds `name`.
#[track_caller]
fn cause(scratch: &Scratch, name: &str) -> String {
    let failures = scratch.rows("out/failures.jsonl");
    let found = failures.iter().find(|row| row["input"].as_str().unwrap().contains(name));
    let row = found.unwrap_or_else(|| panic!("{name} is not in {failures:#?}"));
    row["cause"].as_str().unwrap().to_owned()
}

#[track_caller]
fn assert_fails(scratch: &Scratch, name: &str, expected: &str) {
    let cause = cause(scratch, name);
    assert!(cause.contains(expected), "{name}: no {expected:?} in {cause:?}");
}

/// The arguments that run `pipeline` from `in` to `out`.
fn arguments<'a>(pipeline: &'a str, settings: &[&'a str]) -> Vec<&'a str> {
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    ["run", pipeline, "in", "-o", "out", "--json"].into_iter().chain(settings).collect()
}
