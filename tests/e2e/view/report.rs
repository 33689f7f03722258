//! `report`, in a browser.

use rayorch_tests::Scratch;
use rayorch_tests::probe;
use rayorch_tests::process::wait_until;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::browser::Page;
use super::{HOLDING, MARKUP_CAUSE, MARKUP_NAME, RUN_ORDERS, one_held, orders};

const PROFILE: &str = "out/.rayorch/profile.json";

fn open_report(scratch: &Scratch) -> Page {
    assert_eq!(scratch.run(&["report", "out"]).exits(0).stdout, "out/report.html\n");
    Page::open(&format!("file://{}", scratch.path("out/report.html").display()))
}

#[test]
fn the_report_shows_a_finished_run_and_needs_no_other_file() {
    let documents = [0, 1, 3, 4, 40].map(|pages| json!({"id": "a", "pages": pages, "page_ms": 20}));
    let scratch = probe::project(&documents);
    probe::run(&scratch, &["--cores", "4", "--set", "stages.read.replicas=1"]).exits(0);
    // This one finds nothing to do, and must not replace the timings.
    probe::run(&scratch, &[]).exits(0);

    let mut page = open_report(&scratch);
    assert_eq!(page.texts("#state"), ["finished"]);
    page.assert_shows("#tiles", "5 done");
    page.assert_shows("#bottleneck", "Bottleneck: read");
    assert_eq!(page.texts("#flow .band-name"), ["input", "pages"]);
    assert_eq!(page.texts("#flow .call text:not(.figures)"), ["split", "read", "copy", "join"]);
    let lanes = page.texts("#timeline .lane:has(polygon) > span:first-child");
    assert_eq!(lanes, ["split", "read", "copy", "join", "this machine"]);
    assert_eq!(page.texts("#calls td:nth-child(8)"), ["5", "48", "48", "5"]);
    for chart in ["#throughput", "#memory"] {
        assert!(!page.texts(&format!("{chart} polygon")).is_empty(), "{chart} is empty");
    }
    page.assert_shows("#children figcaption", "input › pages 5 parents, mean 9.6, most 40");
    assert_eq!(page.texts("#children .histogram span").last().unwrap(), "33–64");
    page.assert_shows("#children [title='2 parents with 3–4 children']", "2");
    page.send(&["hover", "#timeline .worker svg"]);
    assert_eq!(page.texts("#tip b").len(), 1);
    assert_eq!(page.texts("#failure-count"), ["none"]);
    assert_eq!(page.send(&["requests"]).len(), 1);
    page.assert_no_problems();
}

#[test]
fn failures_can_be_searched_and_markup_in_them_stays_text() {
    let plain = Vec::from_iter((0..150).map(|number| format!("fail-record torn page {number}")));
    let mut files = vec![MARKUP_NAME, "fail-record \u{202e}fdp.exe"];
    files.extend(plain.iter().map(String::as_str));
    let scratch = orders(&files);
    scratch.write("in/echo fine", "");
    scratch.run(&RUN_ORDERS).exits(3);

    let mut page = open_report(&scratch);
    assert_eq!(page.texts("#failure-count"), ["152"]);
    assert_eq!(page.texts("#failures td.input").len(), 100);
    page.send(&["click", "#more"]);
    assert_eq!(page.texts("#failures td.input").len(), 152);

    page.send(&["fill", "#search", "<IMG obey"]);
    assert_eq!(page.texts("#failures td.input"), [MARKUP_NAME]);
    assert_eq!(page.texts("#failures td.cause"), [MARKUP_CAUSE]);
    assert_eq!(page.texts("#failures td *"), [""; 0]);
    page.send(&["fill", "#search", ".exe"]);
    assert_eq!(page.texts("#failures td.cause"), [r"\u{202e}fdp.exe"]);
    page.send(&["fill", "#search", "no such thing"]);
    assert_eq!(page.texts("#failure-count"), ["0 found in 152"]);
    page.assert_no_problems();
}

#[test]
fn a_pipeline_without_calls_has_no_empty_charts() {
    let scratch = Scratch::new();
    scratch.write("in/rows.jsonl", "1\n2\n");
    let ends = "source = { jsonl = '*', port = 'row' }\nsinks.row.jsonl = '{shard}.jsonl'";
    scratch.write("pipeline.toml", format!("format = 1\n{ends}"));
    assert!(!scratch.run(&RUN_ORDERS).exits(0).stderr.contains("bottleneck"));
    let mut page = open_report(&scratch);
    assert_eq!(page.texts("#throughput .lane:has(polygon) > span:first-child"), ["inputs"]);
    assert_eq!(page.texts("#timeline, #calls, #queues"), [""; 0]);
}

#[test]
fn a_killed_run_has_a_report_and_a_trace() {
    let scratch = probe::project(&one_held());
    let run = probe::start(&scratch, &[&HOLDING[..], &["--trace", "trace.json"]].concat());
    wait_until("three inputs are on record", || {
        let profile = std::fs::read(scratch.path(PROFILE)).unwrap_or_default();
        let finished = |account: Value| account["inputs"]["total"] == 3;
        serde_json::from_slice(&profile).is_ok_and(finished)
            && finished(scratch.run(&["status", "out", "--json"]).json())
    });
    run.signal(Signal::KILL);
    run.finish();
    let events: Vec<Value> = serde_json::from_str(&(scratch.read("trace.json") + "]")).unwrap();
    assert_eq!(events.iter().filter(|event| event["name"] == "join").count(), 2);

    let mut page = open_report(&scratch);
    assert_eq!(page.texts("#state"), ["killed"]);
    page.assert_shows("#tiles", "3 of 4");
    page.assert_shows("#timeline", "this machine");
    assert_eq!(page.texts("#failures td.cause"), ["a bad page"]);
    page.assert_no_problems();

    scratch.write(PROFILE, "{\"form");
    scratch.run(&["report", "out"]).exits(0).says("profile.json is damaged");
    let mut page = open_report(&scratch);
    page.assert_shows("#notices", "No timings");
    assert_eq!(page.texts("#failures td.cause"), ["a bad page"]);
}

#[test]
fn report_refuses_what_it_cannot_read_and_overwrites_no_result() {
    let scratch = probe::project(&[json!({"id": "a", "pages": 1})]);
    scratch.run(&["report", "probe"]).exits(2).says("is not the OUT folder of a run");
    probe::run(&scratch, &[]).exits(0);

    scratch.write("out/report.html", "a result");
    scratch.run(&["report", "out"]).exits(2).says("exists and is not a report");
    assert_eq!(scratch.read("out/report.html"), "a result");
    scratch.run(&["report", "out", "-o", "page.html"]).exits(0);
    assert!(scratch.read("page.html").starts_with("<!doctype html>"));
    scratch
        .run(&["report", "out", "-o", "no/page.html"])
        .exits(1)
        .says("cannot write no/page.html");

    scratch.write(PROFILE, scratch.read(PROFILE).replace("\"format\":1", "\"format\":2"));
    scratch.run(&["report", "out", "-o", "page.html"]).exits(2).says("has format 2");
}
