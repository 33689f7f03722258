//! A cluster run with each process on a host of its own.
//!
//! Readers make the pages and joiners gather them, so every page crosses the network as a blob.
//! The last page of the first document is held until `finish`: the run outlasts any fault, and
//! until then that document's other pages exist only on the reader that made them.

use rayorch_tests::Scratch;
use rayorch_tests::probe::{self, RUN, assert_outputs};
use rayorch_tests::process::{Background, wait_until};
use serde_json::{Value, json};

use super::hosts::Network;

/// In the order of their hosts. A worker's label is its name up to the dash.
const HOSTS: [&str; 5] = ["coordinator", "reader-1", "reader-2", "joiner-1", "joiner-2"];
const DOCUMENTS: u64 = 40;
const PAGES: u64 = 6;
const PAGE_BYTES: u64 = 64 << 10;

pub fn host(name: &str) -> usize {
    HOSTS.iter().position(|host| *host == name).unwrap()
}

pub struct Cluster {
    processes: [Option<Background>; HOSTS.len()],
    pub network: Network,
    scratch: Scratch,
    documents: Vec<Value>,
}

impl Cluster {
    /// The hosts and the project, with nothing running. None if the test must be skipped.
    pub fn new() -> Option<Self> {
        let network = Network::new(HOSTS.len())?;
        let document = |number| {
            json!({"id": format!("d{number}"), "pages": PAGES, "page_bytes": PAGE_BYTES, "page_ms": 25,
                   "held_page": (number == 0).then_some(PAGES - 1)})
        };
        let documents: Vec<_> = (0..DOCUMENTS).map(document).collect();
        let scratch = probe::project(&documents);
        scratch.write("token", format!("{:032x}", fastrand::u128(..)));
        Some(Self { processes: Default::default(), network, scratch, documents })
    }

    pub fn start(&mut self, name: &str) {
        let address = format!("{}:7700", Network::address(host("coordinator")));
        let mut command = match name.split_once('-') {
            Some((label, _)) => {
                let mut command = self.scratch.command(&["worker", "--join", &address]);
                command.args(["--name", name, "--label", label, "--cores=2", "--wait=2m"]);
                command
            }
            None => {
                let mut command = self.scratch.command(&RUN);
                command.args(["--listen", &address, "--min-workers=3"]).args([
                    "--set=stages.read.labels=['reader']",
                    "--set=stages.copy.labels=['reader']",
                    "--set=stages.join.labels=['joiner']",
                    "--set=stages.read.batch=1",
                    "--set=sinks.rows.shard_rows=4",
                ]);
                // A lost worker must cost an input none of its retries.
                command.args(
                    ["split", "read", "copy", "join"]
                        .map(|call| format!("--set=stages.{call}.retries=0")),
                );
                command
            }
        };
        command.arg("--token-file=token");
        let process = Background::start(&mut self.network.on(host(name), &command));
        self.processes[host(name)] = Some(process);
    }

    /// Starts all but `reader-2`, and returns in mid-run with the held page on `reader-1`.
    pub fn get_under_way(&mut self) {
        for name in ["coordinator", "reader-1", "joiner-1", "joiner-2"] {
            self.start(name);
        }
        self.wait_for_held_page(1);
        self.wait_for_outputs(8);
    }

    pub fn process(&self, name: &str) -> &Background {
        self.processes[host(name)].as_ref().unwrap()
    }

    /// With SIGKILL.
    pub fn kill(&mut self, name: &str) {
        let mut process = self.processes[host(name)].take().unwrap();
        assert!(!process.has_ended(), "{name} had ended already:\n{}", process.stderr());
    }

    /// Waits until the present coordinator has logged `text` that many times.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str, times: usize) {
        wait_until(text, || self.process("coordinator").stderr().matches(text).count() >= times);
    }

    #[track_caller]
    pub fn wait_for_held_page(&self, times: usize) {
        wait_until("the held page is read", || self.times_read(PAGES - 1) >= times);
    }

    #[track_caller]
    fn wait_for_outputs(&self, count: usize) {
        let written = || std::fs::read_dir(self.scratch.path("out/in")).map_or(0, Iterator::count);
        wait_until("documents are written", || written() >= count);
    }

    #[track_caller]
    pub fn wait_for_a_commit(&self) {
        let status = || self.scratch.run(&["status", "out", "--json"]).exits(0).json();
        wait_until("the ledger has an input", || status()["inputs"]["done"].as_u64().unwrap() > 0);
    }

    /// How often that page of the first document has entered `read`.
    pub fn times_read(&self, page: u64) -> usize {
        let page = format!("d0:{page}");
        self.scratch.read("probe/entered").lines().filter(|line| *line == page).count()
    }

    /// Lets the run end, checks its outputs and that the workers leave, and gives its summary.
    #[track_caller]
    pub fn finish(&mut self) -> Value {
        self.scratch.write("probe/go", "");
        let summary = self.processes[host("coordinator")].take().unwrap().finish().exits(0).json();
        let all_done = json!({"total": DOCUMENTS, "done": DOCUMENTS, "dropped": 0, "failed": 0});
        assert_eq!(summary["inputs"], all_done);
        assert_outputs(&self.scratch, &self.documents);
        for worker in self.processes.iter_mut().filter_map(Option::take) {
            worker.finish().exits(0);
        }

        let fetched = |name| summary["workers"][name]["fetched_bytes"].as_u64().unwrap();
        let joined_bytes = (DOCUMENTS - summary["resumed"].as_u64().unwrap()) * PAGES * PAGE_BYTES;
        // What a worker fetched just before its death may have gone uncounted.
        assert!(fetched("joiner-1") + fetched("joiner-2") > joined_bytes / 2, "{summary}");
        summary
    }
}
