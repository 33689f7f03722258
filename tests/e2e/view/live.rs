//! `run --ui`.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use rayorch_tests::probe;
use rayorch_tests::process::{Background, wait_until};
use rustix::process::Signal;

use super::browser::Page;
use super::{HOLDING, MARKUP_CAUSE, MARKUP_NAME, RUN_ORDERS, one_held, orders};

const ANY_PORT: [&str; 2] = ["--ui", "0"];

fn address_of(run: &Background) -> String {
    let find = || Some(run.stderr().split_once("is at http://")?.1.split_once("/\n")?.0.to_owned());
    wait_until("the run says where its page is", || find().is_some());
    let address = find().unwrap();
    assert!(address.starts_with("127.0.0.1:"), "{address}");
    address
}

/// The whole response.
fn ask(address: &str, method_and_path: &str, host: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream
        .write_all(format!("{method_and_path} HTTP/1.1\r\nHost: {host}\r\n\r\n").as_bytes())
        .unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn the_live_page_follows_a_run_to_its_end() {
    let scratch = probe::project(&one_held());
    let run = probe::start(&scratch, &[&HOLDING[..], &ANY_PORT].concat());
    let mut page = Page::open(&format!("http://{}/", address_of(&run)));
    page.wait_for("#tiles", "3 of 4");
    page.wait_for("#failures", "a bad page");
    assert_eq!(page.texts("#state"), ["running"]);
    page.assert_shows("#calls th", "in flight");
    page.send(&["fill", "#search", "no such thing"]);

    scratch.write("probe/go", "");
    run.finish().exits(3);
    page.wait_for("#state", "finished");
    page.assert_shows("#tiles", "3 done");
    assert_eq!(page.texts("#failure-count"), ["0 found in 1"]);
    page.assert_no_problems();
}

#[test]
fn markup_stays_text_in_the_live_page_which_says_when_the_run_is_gone() {
    let scratch = orders(&[MARKUP_NAME, "sleep 100000"]);
    let flags = ["--set", "stages.obey.replicas=2"];
    let run =
        Background::start(&mut scratch.command(&[&RUN_ORDERS[..], &ANY_PORT, &flags].concat()));
    let mut page = Page::open(&format!("http://{}/", address_of(&run)));
    page.wait_for("#failures td.input", MARKUP_NAME);
    assert_eq!(page.texts("#failures td.cause"), [MARKUP_CAUSE]);
    assert_eq!(page.texts("#failures td *"), [""; 0]);
    page.assert_no_problems();

    run.signal(Signal::KILL);
    page.wait_for("#state", "unreachable");
    page.assert_shows("#failures td.input", MARKUP_NAME);
}

#[test]
fn metrics_follow_the_run_and_other_requests_are_refused() {
    let scratch = probe::project(&one_held());
    let run = probe::start(&scratch, &[&HOLDING[..], &ANY_PORT].concat());
    let address = address_of(&run);
    let _silent_client = TcpStream::connect(&address).unwrap();
    let expected = [
        "content-type: text/plain; version=0.0.4; charset=utf-8",
        "# TYPE rayorch_inputs_total counter",
        "rayorch_inputs_total{status=\"done\"} 2",
        "rayorch_inputs_total{status=\"failed\"} 1",
        "rayorch_inputs_expected 4",
        "rayorch_call_outcomes_total{call=\"read\",outcome=\"done\"} 8",
        "rayorch_call_grains_total{call=\"read\"} 10",
        "rayorch_call_in_flight{call=\"read\"} 1",
    ];
    wait_until("the metrics show three finished inputs", || {
        let metrics = ask(&address, "GET /metrics", "localhost");
        expected.iter().all(|wanted| metrics.lines().any(|line| line == *wanted))
    });

    for (request, host, status) in [
        ("HEAD /metrics", "[::1]:80", "200"),
        ("GET /report.json", "rebound.example", "403"),
        ("GET /", "localhost.example:80", "403"),
        ("POST /", "localhost", "405"),
        ("GET /../failures.jsonl", "localhost", "404"),
    ] {
        let response = ask(&address, request, host);
        assert!(response.starts_with(&format!("HTTP/1.1 {status}")), "{request}: {response}");
    }
    scratch.write("probe/go", "");
    run.finish().exits(3);
}

#[test]
fn an_address_that_cannot_be_used_is_refused_before_the_run() {
    let scratch = probe::project(&one_held());
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    probe::run(&scratch, &["--ui", &address]).exits(2).says(&address).says("--ui 0");
    probe::run(&scratch, &["--ui", "99999"]).exits(2).says("write a port such as 8080");
    assert!(!scratch.path("out").exists());
}
