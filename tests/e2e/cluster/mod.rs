//! Clusters on loopback. Faults of the network itself are in `network`.

mod strangers;

use rayorch_tests::cluster::{Cluster, run_on_three};
use rayorch_tests::conformance::{Case, TUNINGS, check_all, read_lines};
use rayorch_tests::probe::{self, RUN, assert_outputs, edit_pipeline, take_batches};
use rayorch_tests::process::{Background, wait_until};
use rayorch_tests::{Scratch, checkout, test_models};
use rustix::process::Signal;
use serde_json::{Value, json};

fn documents(count: usize) -> Vec<Value> {
    (0..count).map(|number| json!({"id": format!("d{number}"), "pages": 1 + number % 7, "page_bytes": 40_000})).collect()
}

fn start(scratch: &Scratch, flags: &[&str]) -> Cluster {
    Cluster::start(scratch, &[&RUN, flags].concat())
}

#[test]
fn every_conformance_case_passes_on_three_workers() {
    let cases: Vec<Case> = read_lines(checkout().join("tests/data/cases.jsonl"));
    assert_eq!(check_all(&cases, &TUNINGS[..1], &run_on_three), Vec::<String>::new());
}

#[test]
fn workers_with_no_files_and_no_models_give_the_same_markdown() {
    let (scratch, pdfs, models) = (Scratch::new(), checkout().join("examples/pdfs"), test_models());
    for name in ["two-columns", "scanned", "mixed"] {
        scratch.write(
            format!("in/{name}.pdf"),
            std::fs::read(pdfs.join(format!("{name}.pdf"))).unwrap(),
        );
    }
    let run = |out| {
        ["run", "pdf-to-markdown", "in", "--models", models.to_str().unwrap(), "--json", "-o", out]
    };
    scratch.run(&run("alone")).exits(0);
    let summary = run_on_three(&scratch, &run("together")).exits(0).json();
    for name in ["two-columns", "scanned", "mixed"] {
        assert_eq!(
            scratch.read(&format!("together/{name}.md")),
            scratch.read(&format!("alone/{name}.md"))
        );
    }
    let total = |field: &str| {
        summary["workers"]
            .as_object()
            .unwrap()
            .values()
            .map(|worker| worker[field].as_u64().unwrap())
            .sum::<u64>()
    };
    assert!(total("grains") > 20 && total("fetched_bytes") > 0, "{summary}");
    assert!(summary["calls"]["recognize"]["grains"].as_u64() > Some(0), "{summary}");
}

#[test]
fn labels_place_calls_and_blobs_move_only_where_they_are_read() {
    let (documents, flags) = (
        documents(20),
        [
            "--set=stages.read.labels=['reader']",
            "--set=stages.copy.labels=['copier']",
            "--set=stages.join.labels=['copier']",
        ],
    );
    let scratch = probe::project(&documents);
    let cluster = start(&scratch, &flags);
    let _workers =
        ["reader", "copier"].map(|name| cluster.worker(name, &["--label", name, "--memory=8MiB"]));
    let summary = cluster
        .coordinator
        .finish()
        .exits(0)
        .says("will not run `copy`: it does not have the label `copier`")
        .json();
    assert_outputs(&scratch, &documents);
    let pages: u64 = documents.iter().map(|document| document["pages"].as_u64().unwrap()).sum();
    assert_eq!(summary["workers"]["copier"]["fetched_bytes"], pages * 40_000);
    assert_eq!(summary["workers"]["reader"]["fetched_bytes"], 0);
}

#[test]
fn a_sink_gets_blobs_that_workers_made() {
    let scratch = probe::project(&[json!({"id": "a", "pages": 2, "page_bytes": 3_000_000})]);
    run_on_three(
        &scratch,
        &[&RUN[..], &["--set=sinks.files.port=page", "--set=sinks.files.files={path}/{ordinals}"]]
            .concat(),
    )
    .exits(0);
    let page = scratch.read("out/in/1/1");
    assert_eq!((page.len(), page.trim_end()), (3_000_000, "a:1"));
}

/// A cluster whose first worker holds finished pages, and waits on the last.
fn holding_pages() -> (Scratch, [Value; 1], Cluster, Background) {
    let documents = [json!({"id": "a", "pages": 9, "held_page": 8})];
    let scratch = probe::project(&documents);
    let cluster = start(
        &scratch,
        &[
            "--set=stages.read.batch=1",
            "--set=stages.read.replicas=1",
            "--set=stages.read.retries=0",
        ],
    );
    let first = cluster.worker("first", &[]);
    wait_until("the last page is reached", || scratch.read("probe/entered").contains("a:8"));
    (scratch, documents, cluster, first)
}

#[test]
fn the_blobs_of_a_killed_worker_are_made_again() {
    let (scratch, documents, cluster, first) = holding_pages();
    first.signal(Signal::KILL);
    take_batches(&scratch);
    scratch.write("probe/go", "");
    let _second = cluster.worker("second", &[]);
    let summary = cluster.coordinator.finish().exits(0).says("worker first was lost").json();
    assert_eq!(summary["workers"]["first"]["losses"], 1);
    assert_eq!(take_batches(&scratch).len(), 9);
    assert_outputs(&scratch, &documents);
}

#[test]
fn a_drained_worker_leaves_its_blobs_behind() {
    let (scratch, documents, cluster, first) = holding_pages();
    first.signal(Signal::TERM);
    wait_until("it drains", || first.stderr().contains("draining"));
    scratch.write("probe/go", "");
    first.finish().exits(0);
    take_batches(&scratch);
    let _second = cluster.worker("second", &[]);
    let summary = cluster.coordinator.finish().exits(0).says("worker first has drained").json();
    assert_eq!(
        (take_batches(&scratch).len(), &summary["workers"]["first"]["losses"]),
        (0, &json!(0))
    );
    assert_outputs(&scratch, &documents);
}

#[test]
fn an_input_that_keeps_killing_workers_fails_alone() {
    let documents = [
        json!({"id": "a", "pages": 1}),
        json!({"id": "killer", "pages": 1, "held_page": 0, "bad_page": 0}),
        json!({"id": "c", "pages": 1}),
    ];
    let scratch = probe::project(&documents);
    let cluster = start(
        &scratch,
        &[
            "--set=stages.read.lost_retries=2",
            "--set=stages.read.replicas=1",
            "--set=stages.split.batch=3",
        ],
    );
    for _ in 0..3 {
        let _victim = cluster.worker("victim", &[]);
        wait_until("it has the killer", || scratch.read("probe/entered").contains("killer:0"));
        take_batches(&scratch);
    }
    let _survivor = cluster.worker("survivor", &[]);
    cluster.coordinator.finish().exits(3).says("3 workers were lost while they ran it");
    assert_outputs(&scratch, &documents);
}

#[test]
fn a_stragglers_batch_runs_twice_and_the_first_report_wins() {
    let documents = [json!({"id": "a", "pages": 4, "held_page": 3})];
    let scratch = probe::project(&documents);
    // A stage that may write is never run twice. This one waits only on the worker named in its environment.
    edit_pipeline(&scratch, ", write = true }]", " }]\nenv = [\"PROBE_UNHELD\"]");
    let cluster = start(
        &scratch,
        &[
            "--set=stages.read.batch=1",
            "--set=stages.read.replicas=1",
            "--set=stages.read.timeout=1h",
        ],
    );
    let slow = cluster.worker("slow", &[]);
    wait_until("the last page is reached", || slow.stderr().contains("holding a:3"));
    let _quick =
        Background::start(cluster.worker_command("quick", &[]).env("PROBE_UNHELD", "yes please"));
    let summary = cluster.coordinator.finish().exits(0).json();
    assert_eq!(
        (&summary["calls"]["read"]["retries"], &summary["workers"]["slow"]["losses"]),
        (&json!(0), &json!(0))
    );
    assert_outputs(&scratch, &documents);
    slow.finish().exits(0);
}

#[test]
fn a_worker_applies_its_own_policy() {
    let documents = documents(3);
    let scratch = probe::project(&documents);
    let cluster = start(&scratch, &[]);
    cluster.elsewhere.write("signed.toml", "format = 1\nsignatures = 0\nlocal_wasm = false\n");
    cluster
        .elsewhere
        .write("ceiling.toml", "format = 1\nsignatures = 0\nlocal_wasm = true\n[grants]\n");
    let _careful = ["signed", "ceiling"]
        .map(|name| cluster.worker(name, &["--trust", &format!("{name}.toml")]));
    cluster
        .wait_for_log("worker signed will not run `split`: the trust policy allows only bundles");
    cluster.wait_for_log(
        "worker ceiling will not run `read`: it is given more than the trust policy allows",
    );
    cluster.wait_for_log("waiting for a worker that can run `read`");
    assert_eq!(take_batches(&scratch).len(), 0);

    let _trusting = cluster.worker("trusting", &[]);
    assert_eq!(cluster.coordinator.finish().exits(0).json()["workers"]["signed"]["grains"], 0);
    assert_outputs(&scratch, &documents);
}

#[test]
fn a_model_that_the_coordinator_lacks_stops_the_run() {
    let scratch = Scratch::new();
    scratch
        .write("in/scan.pdf", std::fs::read(checkout().join("examples/pdfs/scanned.pdf")).unwrap());
    scratch.write("models/nothing", "");
    run_on_three(&scratch, &["run", "pdf-to-markdown", "in", "--models", "models", "-o", "out"])
        .exits(1)
        .says("is not in models");
}
