use rayorch_tests::probe::{self, assert_outputs, edit_pipeline, take_batches};
use rayorch_tests::process::wait_until;
use serde_json::{Value, json};

fn documents(count: usize, pages: u64) -> Vec<Value> {
    (0..count).map(|number| json!({"id": format!("d{number}"), "pages": pages})).collect()
}

fn parent(page: &str) -> &str {
    page.split(':').next().unwrap()
}

#[test]
fn a_short_document_is_written_while_a_long_one_is_still_running() {
    let documents =
        [json!({"id": "long", "pages": 200, "held_page": 150}), json!({"id": "short", "pages": 2})];
    let scratch = probe::project(&documents);
    let run =
        probe::start(&scratch, &["--set=stages.read.replicas=2", "--set=stages.read.batch=1"]);
    wait_until("the short one is written", || scratch.path("out/in/2.txt").exists());
    assert!(!scratch.path("out/in/1.txt").exists());
    scratch.write("probe/go", "");
    run.finish().exits(0);
    assert_outputs(&scratch, &documents);
}

#[test]
fn elastic_batches_span_parents_and_parent_bound_ones_do_not() {
    for (reservation, mixes) in [("elastic", true), ("parent", false)] {
        let scratch = probe::project(&documents(40, 3));
        let flags =
            [&format!("--set=stages.read.reservation={reservation}"), "--set=stages.split.batch=8"];
        probe::run(&scratch, &flags).exits(0);
        let mixed =
            |batch: &Vec<String>| batch.iter().any(|page| parent(page) != parent(&batch[0]));
        assert_eq!(take_batches(&scratch).iter().any(mixed), mixes, "{reservation}");
    }
}

#[test]
fn fifo_serves_grains_in_the_order_they_became_ready() {
    let scratch = probe::project(&documents(5, 7));
    probe::run(
        &scratch,
        &["--policy=fifo", "--set=stages.read.replicas=1", "--set=stages.split.replicas=1"],
    )
    .exits(0);
    let expected: Vec<_> = (0..5).map(|number| probe::text(&format!("d{number}"), 7)).collect();
    assert_eq!(take_batches(&scratch).concat().join(" "), expected.join(" "));
}

#[test]
fn suppressed_siblings_never_enter_the_stage() {
    let scratch =
        probe::project(&[json!({"id": "bad", "pages": 100, "bad_page": 5, "fault": "group"})]);
    // With each page tolerated, the siblings are still wanted: only the barrier can stop them.
    edit_pipeline(&scratch, "reduce(page)", "reduce(tolerate(page))");
    let summary = probe::run(&scratch, &["--set=stages.read.replicas=1"]).exits(0).json();
    assert_eq!(take_batches(&scratch).concat().join(" "), probe::text("bad", 8));
    let read = &summary["calls"]["read"];
    assert_eq!(
        (&read["grains"], &read["skipped"], &read["suppressed"]),
        (&json!(8), &json!(92), &json!(95))
    );
    assert_eq!(scratch.read("out/in/1.txt"), probe::text("bad", 4), "what had committed stays");
}

#[test]
fn work_that_can_reach_no_sink_is_dropped() {
    // A sink on a child Port gives up on an input just as a `reduce` does.
    for rows in ["--set=sinks.rows.port=text", "--set=sinks.rows.port=page"] {
        let scratch = probe::project(&[json!({"id": "bad", "pages": 100, "bad_page": 1})]);
        let summary = probe::run(&scratch, &["--set=stages.read.replicas=1", rows]).exits(3).json();
        assert_eq!(take_batches(&scratch).concat().len(), 4);
        assert_eq!(summary["calls"]["read"]["unneeded"], 96);
        assert_eq!(summary["calls"]["copy"]["grains"], 0);
    }
}

#[test]
fn any_budget_and_one_core_give_the_same_results() {
    let documents: Vec<_> = (0..6)
        .map(|n| json!({"id": format!("d{n}"), "pages": 4 + 9 * n, "page_bytes": 1 << 20}))
        .collect();
    for (memory, spills) in
        [("--memory=1", true), ("--memory=24MiB", true), ("--memory=4GiB", false)]
    {
        let scratch = probe::project(&documents);
        let summary = probe::run(&scratch, &[memory, "--cores=1"]).exits(0).json();
        assert_outputs(&scratch, &documents);
        assert_eq!(summary["memory"]["spilled_bytes"] != 0, spills, "{memory}: {summary}");
        if spills {
            assert!(summary["memory"]["peak_bytes"].as_u64().unwrap() < 40 << 20, "{summary}");
        }
    }
}

#[test]
fn a_waiting_stage_holds_no_core() {
    let documents: Vec<_> =
        (0..6).map(|n| json!({"id": format!("d{n}"), "pages": 1, "held_page": 0})).collect();
    let scratch = probe::project(&documents);
    let run = probe::start(
        &scratch,
        &["--cores=1", "--set=stages.read.replicas=6", "--set=stages.read.batch=1"],
    );
    wait_until("all six wait at once", || scratch.read("probe/entered").lines().count() == 6);
    scratch.write("probe/go", "");
    run.finish().exits(0);
}
