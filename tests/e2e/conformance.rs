use rayorch_tests::conformance::{Case, TUNINGS, check_all, project, read_lines};
use rayorch_tests::program::Program;
use rayorch_tests::{Scratch, checkout};

#[derive(serde::Deserialize)]
struct Invalid {
    id: String,
    category: String,
    reason: String,
    program: Program,
}

/// `./x conformance` runs them under every tuning.
#[test]
fn every_case_passes() {
    let cases: Vec<Case> = read_lines(checkout().join("tests/data/cases.jsonl"));
    assert_eq!(cases.len(), 200);
    assert_eq!(check_all(&cases, &TUNINGS[..1], &Scratch::run), Vec::<String>::new());
}

#[test]
fn domain_and_shape_errors_are_rejected_and_restrictions_are_lifted() {
    let mut messages = String::new();
    for invalid in read_lines::<Invalid>(checkout().join("tests/data/invalid-programs.jsonl")) {
        let checked = project(&invalid.program, TUNINGS[0]).run(&["check", "pipeline.toml"]);
        if invalid.category == "restriction" {
            checked.exits(0);
        } else {
            messages +=
                &format!("# {}: {}\n{}\n", invalid.id, invalid.reason, checked.exits(2).stderr);
        }
    }
    insta::assert_snapshot!("invalid_programs", messages);
}
