//! PDFs through the built-in pipelines.

mod bad_input;
mod markdown;
mod pdf;
mod public;
mod scans;
mod structure;

use std::path::Path;

use rayorch_tests::{Finished, Scratch, checkout, test_models};

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(checkout().join("examples/pdfs").join(name)).unwrap()
}

/// Runs `pipeline` on `input` into `out`, with each of `settings` as a `--set`.
fn run(scratch: &Scratch, pipeline: &str, input: &Path, settings: &[&str]) -> Finished {
    let mut command = scratch.command(&["run", pipeline, "-o", "out", "--json"]);
    command.arg(input).arg("--models").arg(test_models());
    command.args(settings.iter().flat_map(|setting| ["--set", setting]));
    command.output().unwrap().into()
}

/// Converts the folder `in` to Markdown.
fn convert(scratch: &Scratch, settings: &[&str]) -> Finished {
    run(scratch, "pdf-to-markdown", Path::new("in"), settings)
}

fn markdown_of(pdf: Vec<u8>, settings: &[&str]) -> String {
    let scratch = Scratch::new();
    scratch.write("in/a.pdf", pdf);
    convert(&scratch, settings).exits(0);
    scratch.read("out/a.md")
}

/// `bytes` with its first `old` replaced by `new`, which is as long, so that no offset moves.
fn patched(mut bytes: Vec<u8>, old: &str, new: &str) -> Vec<u8> {
    let at = bytes.windows(old.len()).position(|window| window == old.as_bytes()).unwrap();
    bytes[at..at + old.len()].copy_from_slice(new.as_bytes());
    bytes
}

#[track_caller]
fn assert_holds(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
