//! The closing summary, the trace, and the display on a terminal.

use std::collections::BTreeMap;
use std::process::Command;

use rayorch_tests::{Finished, probe};
use serde_json::{Value, json};

use super::{RUN_ORDERS, orders};

/// The cells of the table's row that starts with `first`.
fn row<'a>(run: &'a Finished, first: &str) -> Vec<&'a str> {
    let mut rows = run.stderr.lines().map(|line| {
        Vec::from_iter(line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()))
    });
    rows.find(|cells| cells.first() == Some(&first)).unwrap_or_else(|| panic!("{}", run.stderr))
}

#[test]
fn the_summary_names_a_waiting_call_and_its_advice_can_be_followed() {
    let scratch = probe::project(&vec![json!({"id": "a", "pages": 4, "page_ms": 100}); 6]);
    let run = probe::run(&scratch, &["--cores", "4", "--set", "stages.read.replicas=1"]).exits(0);
    let run = run.says("bottleneck: `read` kept its one replica").says("waited for a timer");
    let summary = run.json();
    assert_eq!(summary["bottleneck"]["call"], "read");
    let seconds = |key: &str| summary["calls"]["read"][key].as_f64().unwrap();
    assert!(
        seconds("waiting_seconds") >= 2.3 && seconds("busy_seconds") >= seconds("waiting_seconds")
    );
    assert_eq!(row(&run, "read")[1], format!("{:.1} s", seconds("busy_seconds")));
    assert!(run.stdout.len() < 3000, "the JSON should hold no timeline: {}", run.stdout);

    let advice = summary["bottleneck"]["advice"][0].as_str().unwrap();
    let setting = advice.split_once("--set ").unwrap().1;
    let again = probe::run(&scratch, &["--restart", "--set", setting]).exits(0).json();
    assert_eq!(again["calls"]["read"]["replicas"], 4);
}

#[test]
fn the_table_has_each_calls_fill_and_outcomes() {
    let documents = [json!({"id": "a", "pages": 3}), json!({"id": "b", "pages": 1, "bad_page": 0})];
    let scratch = probe::project(&documents);
    let run =
        probe::run(&scratch, &["--policy", "fifo", "--set", "stages.read.reservation=parent"]);
    let run = run.exits(3);
    let (headings, cells) = (row(&run, "call"), row(&run, "read"));
    assert_eq!(headings[..7], ["call", "time", "waiting", "batches", "fill", "done", "failed"]);
    assert_eq!(cells[3..7], ["2", "50% of 4", "3", "1"]);
    assert!(!headings.contains(&"recalled"));
}

#[test]
fn a_trace_has_every_batch_and_none_overlap_on_a_track() {
    let scratch = probe::project(&vec![json!({"id": "a", "pages": 12, "page_ms": 3}); 8]);
    let run = probe::run(&scratch, &["--trace", "trace.json", "--set", "stages.read.replicas=4"]);
    let summary = run.exits(0).json();
    let events: Vec<Value> = serde_json::from_str(&scratch.read("trace.json")).unwrap();
    let slices = || events.iter().filter(|event| event["ph"] == "X");
    for (call, counts) in summary["calls"].as_object().unwrap() {
        let own = || slices().filter(|slice| slice["name"] == **call);
        assert_eq!(counts["batches"], own().count());
        let grains = own().map(|slice| slice["args"]["grains"].as_u64().unwrap());
        assert_eq!(counts["grains"], grains.sum::<u64>());
    }
    let mut ends = BTreeMap::new();
    for slice in slices() {
        let [track, start, length] = ["tid", "ts", "dur"].map(|key| slice[key].as_u64().unwrap());
        assert!(ends.insert(track, start + length).is_none_or(|end| end <= start), "{slice}");
    }
    assert!(events.iter().any(|event| event["ph"] == "C" && event["name"] == "memory"));

    probe::run(&scratch, &["--trace", "no/such/trace.json"]).exits(2).says("no/such/trace.json");
}

#[test]
fn on_a_terminal_the_display_is_redrawn_and_a_name_cannot_drive_it() {
    let scratch = orders(&["sleep 1500", "fail-record \x1b]0;title\x07\r\u{9b}\u{202e}"]);
    let on_a_terminal = "import pty, sys; pty.spawn(sys.argv[1:])";
    let mut command = Command::new("python3");
    command.args(["-c", on_a_terminal]).arg(rayorch_tests::binary()).args(RUN_ORDERS);
    command.current_dir(scratch.path("")).env("TERM", "xterm").env_remove("NO_COLOR");
    let screen = Finished::from(command.env_remove("RUST_LOG").output().unwrap()).stdout;
    assert!(screen.matches("per second").count() > 1 && screen.contains("\x1b[2K"), "{screen:?}");
    assert!(screen.contains(r"\u{1b}]0;title\u{7}\r\u{9b}\u{202e}"), "{screen:?}");
    assert!(!screen.contains("\x1b]") && !screen.contains(['\x07', '\u{9b}', '\u{202e}']));
}
