//! A project around the `probe` guest, whose documents fail and wait where a test tells them to.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::Scratch;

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

/// The arguments that run it.
pub const RUN: [&str; 6] = ["run", "pipeline.toml", "in.jsonl", "-o", "out", "--json"];

pub fn project(documents: &[Value]) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("pipeline.toml", PIPELINE);
    scratch.write("probe/entered", "");
    scratch.link_guest("probe");
    set_documents(&scratch, documents);
    scratch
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

/// What `join` gives for a whole document.
pub fn text(id: &str, pages: u64) -> String {
    (0..pages).map(|page| format!("{id}:{page}")).collect::<Vec<_>>().join(" ")
}

/// Asserts that both sinks hold exactly `documents`, each once and whole. Others may have `bad_page`.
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

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A process that is killed if its test ends first.
pub struct Background {
    child: Child,
    stdout: tempfile::NamedTempFile,
    stderr: tempfile::NamedTempFile,
}

impl Background {
    pub fn start(command: &mut std::process::Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
        command
            .stdin(Stdio::null())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        Self { child: command.spawn().unwrap(), stdout, stderr }
    }

    pub fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.child), signal)
            .unwrap();
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.stderr.path()).unwrap()).into_owned()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn finish(mut self) -> crate::Finished {
        wait_until("the process ends", || self.has_ended());
        let stdout = std::fs::read_to_string(self.stdout.path()).unwrap();
        crate::Finished { status: self.child.wait().unwrap().code(), stdout, stderr: self.stderr() }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("stderr of process {}:\n{}", self.child.id(), self.stderr());
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
