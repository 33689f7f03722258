//! Runs conformance cases as a user would: with a pipeline file, the binary and a Wasm stage.
//!
//! A case (see tests/data/README.md) is a program, its inputs and the expected result of each
//! output. [`check`] writes the program as a pipeline, runs it, and compares the sinks and the
//! ledger with those results. A case must give the same results under every [`Tuning`].

use std::fmt::Write as _;

use rayorch_engine::{Ledger, Outcome};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::program::Program;
use crate::{Finished, Scratch};

#[derive(Deserialize)]
pub struct Case {
    pub id: String,
    pub program: Program,
    pub inputs: Vec<Vec<Value>>,
    pub expected: Vec<Vec<Value>>,
}

/// Batch and scheduling settings for a run. They must not change a case's results.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    pub batch: usize,
    pub reservation: &'static str,
    pub flags: &'static [&'static str],
}

pub const TUNINGS: [Tuning; 6] = [
    Tuning { batch: 3, reservation: "elastic", flags: &[] },
    Tuning { batch: 1, reservation: "elastic", flags: &["--max-active=1"] },
    Tuning { batch: 64, reservation: "elastic", flags: &["--policy=fifo", "--cores=4"] },
    Tuning { batch: 1, reservation: "parent", flags: &["--policy=lifo"] },
    Tuning { batch: 2, reservation: "parent", flags: &["--memory=1", "--cores=1"] },
    Tuning { batch: 64, reservation: "parent", flags: &["--max-active=2"] },
];

pub fn read_lines<T: serde::de::DeserializeOwned>(path: impl AsRef<std::path::Path>) -> Vec<T> {
    let text = std::fs::read_to_string(&path)
        .unwrap_or_else(|error| panic!("{}: {error}", path.as_ref().display()));
    text.lines()
        .filter(|line| !line.trim().is_empty())
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// A folder with `program` as `pipeline.toml`.
pub fn project(program: &Program, tuning: Tuning) -> Scratch {
    let mut text = format!(
        "format = 1\n\nflow = \"\"\"\n{}\"\"\"\n\n[source]\njsonl = \"*.jsonl\"\n",
        program.flow()
    );
    for source in &program.sources {
        writeln!(text, "ports.{source} = \"{source}\"").unwrap();
    }
    for (name, node) in program.calls() {
        let (stage, inputs) = (&node.stage, node.inputs.len());
        writeln!(text, "\n[stages.{name}]\nplugin = \"conformance.wasm#hashed\"").unwrap();
        writeln!(
            text,
            "batch = {}\nreservation = {:?}",
            node.options.batch_size.unwrap_or(tuning.batch),
            tuning.reservation
        )
        .unwrap();
        text.extend(node.options.replicas.map(|replicas| format!("replicas = {replicas}\n")));
        let numbers = format!(
            "salt = {}, k = {}, record = {}, group = {}",
            stage.salt, stage.k, stage.record, stage.group
        );
        writeln!(text, "config = {{ inputs = {inputs}, emit = {:?}, {numbers} }}", stage.emit)
            .unwrap();
    }
    for (position, port) in program.outputs.iter().enumerate() {
        writeln!(
            text,
            "\n[sinks.out{position}]\nport = \"{port}\"\njsonl = \"out{position}/{{shard}}.jsonl\""
        )
        .unwrap();
    }
    let scratch = Scratch::new();
    scratch.write("pipeline.toml", text);
    scratch.link_guest("conformance");
    scratch
}

/// Runs one case under one tuning, and describes the first mismatch. `run` starts `rayorch-host`,
/// given the folder and the arguments.
pub fn check(
    case: &Case,
    tuning: Tuning,
    run: &dyn Fn(&Scratch, &[&str]) -> Finished,
) -> Result<(), String> {
    let scratch = project(&case.program, tuning);
    let row = |input: &Vec<Value>| {
        Value::from_iter(case.program.sources.iter().cloned().zip(input.clone())).to_string() + "\n"
    };
    scratch.write("in.jsonl", case.inputs.iter().map(row).collect::<String>());
    let finished =
        run(&scratch, &[&["run", "pipeline.toml", "in.jsonl", "-o", "out"], tuning.flags].concat());

    let wrong = |what: String| format!("{} with {tuning:?}: {what}", case.id);
    let lost =
        case.expected.iter().flatten().any(|value| value == "failed" || value == "suppressed");
    if finished.status != Some(if lost { 3 } else { 0 }) {
        return Err(wrong(format!("exit status {:?}\n{}", finished.status, finished.stderr)));
    }
    let ledger = Ledger::open(scratch.path("out")).unwrap();
    for (line, expected) in (1..).zip(&case.expected) {
        let input = format!("in.jsonl:{line}");
        let record = ledger
            .explain(&input)
            .unwrap()
            .pop()
            .ok_or_else(|| wrong(format!("{input} is not in the ledger")))?;
        for (position, expected) in expected.iter().enumerate() {
            let rows = scratch.shard_rows(&format!("out/out{position}"));
            let mut got: Vec<_> = rows
                .iter()
                .filter(|row| row["input"] == input)
                .map(|row| row["value"].clone())
                .collect();
            let outcome = record.outcomes[&format!("out{position}")];
            got.extend((outcome != Outcome::Present).then(|| json!(outcome)));
            if got != [expected.clone()] {
                return Err(wrong(format!(
                    "output {position} of {input} is {}, not [{expected}]",
                    json!(got)
                )));
            }
        }
    }
    Ok(())
}

/// Checks every case under every tuning, on all cores, and gives the first error of each that fails.
pub fn check_all(
    cases: &[Case],
    tunings: &[Tuning],
    run: &(dyn Fn(&Scratch, &[&str]) -> Finished + Sync),
) -> Vec<String> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let check_part = |part: &[Case]| -> Vec<String> {
        let first_error = |case| tunings.iter().find_map(|tuning| check(case, *tuning, run).err());
        part.iter().filter_map(first_error).collect()
    };
    std::thread::scope(|scope| {
        let parts = cases.chunks(cases.len().div_ceil(threads).max(1));
        let running: Vec<_> = parts.map(|part| scope.spawn(move || check_part(part))).collect();
        running.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}
