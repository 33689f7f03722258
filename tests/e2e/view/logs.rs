use rayorch_tests::Finished;
use serde_json::Value;

use super::{RUN_ORDERS, orders};

fn run(files: &[&str], variables: &[(&str, &str)]) -> Finished {
    let scratch = orders(files);
    scratch.command(&RUN_ORDERS).envs(variables.iter().copied()).output().unwrap().into()
}

fn json_lines(run: &Finished) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{}", run.stderr));
    run.stderr.lines().map(parse).collect()
}

#[test]
fn a_guests_output_is_tagged_with_its_call_and_obeys_rust_log() {
    let files = ["log 1", "print 1"];
    let both = ["warning: obey: logged line 0", "note: obey: printed line 0"];
    run(&files, &[]).exits(0).says(both[0]).says(both[1]);
    run(&files, &[("RUST_LOG", "")]).says(both[1]);
    run(&files, &[("RUST_LOG", "stage=loud")]).says("RUST_LOG is ignored").says(both[1]);
    let quiet = run(&files, &[("RUST_LOG", "stage=warn")]).says(both[0]).says("2 inputs");
    assert!(!quiet.stderr.contains(both[1]));
}

#[test]
fn in_the_json_form_every_line_of_stderr_is_an_object() {
    let files = ["log 1", "sleep 1200", "fail-record two\nlines\u{9b}"];
    let run = run(&files, &[("RAYORCH_LOG_FORMAT", "json")]).exits(3);
    let lines = json_lines(&run);
    let guests = lines.iter().find(|line| line["target"] == "stage").unwrap();
    assert_eq!(
        ["level", "call", "message"].map(|key| &guests[key]),
        ["WARN", "obey", "logged line 0"]
    );
    assert!(lines.iter().all(|line| line["timestamp"].as_str().unwrap().ends_with('Z')));
    let says =
        |text: &str| lines.iter().any(|line| line["message"].as_str().unwrap().contains(text));
    assert!(says("two\nlines\u{9b}") && says("3 inputs: 2 done"), "{}", run.stderr);
    assert!(!run.stderr.contains('\u{9b}'));

    let refused = orders(&[]).run(&["check", "missing.toml", "--log-format", "json"]).exits(2);
    assert_eq!(json_lines(&refused)[0]["level"], "ERROR");
}
