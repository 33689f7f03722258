//! `./x conformance CASES.jsonl`

use std::process::ExitCode;

use rayorch_tests::Scratch;
use rayorch_tests::conformance::{Case, TUNINGS, check_all, read_lines};

fn main() -> ExitCode {
    let Some(path) = std::env::args_os().nth(1) else {
        eprintln!("usage: ./x conformance CASES.jsonl");
        return ExitCode::from(2);
    };
    let cases: Vec<Case> = read_lines(path);
    let errors = check_all(&cases, &TUNINGS, &Scratch::run);
    errors.iter().for_each(|error| println!("{error}"));
    println!("{} passed, {} failed", cases.len() - errors.len(), errors.len());
    if errors.is_empty() && !cases.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
