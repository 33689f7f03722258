//! A ready-made pipeline whose behaviour a test controls through its input.
//!
//! Each input is a JSON document such as `{"id": "a", "pages": 3}`. The `probe` guest splits it
//! into pages, "reads" each as the text `ID:PAGE`, and joins them again. Other keys make a page
//! fail (`bad_page`) or block (`held_page`); tests/guests/probe lists them all.
//!
//! The `read` stage and the test share the folder `probe/`. The stage logs each batch to `entered`.
//! The test creates `go` to release blocked pages, and `mended` to stop pages from failing.

use serde_json::{Value, json};

use crate::Scratch;
use crate::process::Background;

const PIPELINE: &str = r#"
format = 1
flow = """
pages = expand(split(document))
page  = copy(read(pages))
text  = join(reduce(page))
"""
source = { jsonl = "*.jsonl", port = "document" }

[stages]
split.plugin = "probe.wasm"
copy = { plugin = "probe.wasm", batch = 4 }
join.plugin = "probe.wasm"

[stages.read]
plugin = "probe.wasm"
batch = 4
backoff = 0
folders = [{ path = "probe", guest = "/probe", write = true }]

[sinks]
rows = { port = "text", jsonl = "rows/{shard}.jsonl" }
files = { port = "text", files = "{path}.txt" }
"#;

/// The arguments of `rayorch-host` that run the pipeline.
pub const RUN: [&str; 6] = ["run", "pipeline.toml", "in.jsonl", "-o", "out", "--json"];

/// Makes a scratch folder with the pipeline, the guest, and `documents` as `in.jsonl`.
pub fn project(documents: &[Value]) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("pipeline.toml", PIPELINE);
    scratch.write("probe/entered", "");
    scratch.link_guest("probe");
    set_documents(&scratch, documents);
    scratch
}

/// A document none of whose pages fails or waits.
pub fn document(id: &str, pages: u64) -> Value {
    json!({"id": id, "pages": pages})
}

pub fn set_documents(scratch: &Scratch, documents: &[Value]) {
    scratch.write(
        "in.jsonl",
        documents.iter().map(|document| format!("{document}\n")).collect::<String>(),
    );
}

pub fn edit_pipeline(scratch: &Scratch, from: &str, to: &str) {
    let text = scratch.read("pipeline.toml");
    assert!(text.contains(from), "the pipeline has no {from:?}");
    scratch.write("pipeline.toml", text.replace(from, to));
}

pub fn run(scratch: &Scratch, flags: &[&str]) -> crate::Finished {
    scratch.run(&[&RUN, flags].concat())
}

pub fn start(scratch: &Scratch, flags: &[&str]) -> Background {
    Background::start(&mut scratch.command(&[&RUN, flags].concat()))
}

/// The batches that `read` has been given since this was last called, as `ID:PAGE` names.
pub fn take_batches(scratch: &Scratch) -> Vec<Vec<String>> {
    let log = scratch.read("probe/entered");
    scratch.write("probe/entered", "");
    log.lines().map(|line| line.split(' ').map(str::to_owned).collect()).collect()
}

/// Like [`take_batches`], but as one sorted list of pages.
pub fn pages_read(scratch: &Scratch) -> Vec<String> {
    let mut pages = take_batches(scratch).concat();
    pages.sort();
    pages
}

/// What `join` gives for a whole document.
pub fn text(id: &str, pages: u64) -> String {
    (0..pages).map(|page| format!("{id}:{page}")).collect::<Vec<_>>().join(" ")
}

/// Asserts that both sinks hold each of `documents` once and whole, and nothing else. A document
/// with a `bad_page` must be absent.
#[track_caller]
pub fn assert_outputs(scratch: &Scratch, documents: &[Value]) {
    let mut expected = Vec::new();
    for (line, document) in
        (1..).zip(documents).filter(|(_, document)| document["bad_page"].is_null())
    {
        let text = text(document["id"].as_str().unwrap(), document["pages"].as_u64().unwrap());
        assert_eq!(scratch.read(&format!("out/in/{line}.txt")), text);
        expected.push((format!("in.jsonl:{line}"), text));
    }
    let files = std::fs::read_dir(scratch.path("out/in")).map_or(0, Iterator::count);
    assert_eq!(files, expected.len(), "there are files too many");

    let pair = |row: &Value| {
        (row["input"].as_str().unwrap().to_owned(), row["value"].as_str().unwrap().to_owned())
    };
    let mut rows: Vec<_> = scratch.shard_rows("out/rows").iter().map(pair).collect();
    rows.sort();
    expected.sort();
    assert_eq!(rows, expected);
}
