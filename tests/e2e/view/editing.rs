//! The Mermaid graph, the JSON Schema and shell completions.

use std::collections::BTreeSet;
use std::process::Command;

use rayorch_tests::{Finished, Scratch, probe};

use super::node;

#[test]
fn check_prints_the_flow_as_mermaid() {
    let scratch = probe::project(&[]);
    probe::edit_pipeline(&scratch, "copy(read(pages))", "copy(copy(read(pages)))");
    probe::edit_pipeline(&scratch, "rows = {", "'a \"<b>\"' = {");
    let expected = r#"flowchart TD
  n0[/"document"/]
  n1["split"]
  n2(["expand"])
  n6(["reduce"])
  n7["join"]
  n8[("a #34;#60;b#62;#34;")]
  n9[("files")]
  subgraph d1 ["pages"]
    n3["read"]
    n4["copy"]
    n5["copy#35;2"]
  end
  n0 --> n1
  n1 --> n2
  n2 -->|"pages"| n3
  n3 --> n4
  n4 --> n5
  n5 -->|"page"| n6
  n6 --> n7
  n7 -->|"text"| n8
  n7 -->|"text"| n9
"#;
    assert_eq!(scratch.run(&["check", "pipeline.toml", "--graph"]).exits(0).stdout, expected);
}

/// What a validator says of each pipeline.
fn validate(pipelines: &[&str]) -> Vec<String> {
    let scratch = Scratch::new();
    let mut command = node("validate.cjs");
    command.arg(scratch.write("schema.json", scratch.run(&["schema"]).exits(0).stdout));
    for (index, pipeline) in pipelines.iter().enumerate() {
        command.arg(scratch.write(format!("{index}.toml"), pipeline));
    }
    let verdicts = Finished::from(command.output().unwrap()).exits(0).stdout;
    assert_eq!(verdicts.lines().count(), pipelines.len());
    verdicts.lines().map(str::to_owned).collect()
}

const SMALLEST: &str = "format = 1\nsource = { files = '*', port = 'file' }\n";

#[test]
fn the_schema_accepts_the_built_in_pipelines_and_refuses_mistakes() {
    let with = |line: &str| format!("{SMALLEST}{line}");
    let both_ways = with("stages.a = { memory = '1.5GiB', timeout = 2.5, limits.log_bytes = 9 }");
    let mut good = Vec::from_iter(rayorch_standard::PIPELINES.iter().map(|(_, text)| *text));
    good.push(&both_ways);
    assert_eq!(validate(&good), vec!["valid"; good.len()]);

    let bad = [
        (SMALLEST.replace("= 1", "= 2"), "data/format"),
        (with("stages.a.batch = 0"), "data/stages/a/batch"),
        (with("stages.a.bacth = 1"), "data/stages/a must NOT have additional"),
        (with("stages.a.memory = 'lots'"), "data/stages/a/memory"),
        (with("stages.a.reservation = 'any'"), "data/stages/a/reservation"),
        (with("models.a.device = 'gpu'"), "data/models/a/device"),
        (with("sinks.a.file = 'x'"), "data/sinks/a must NOT have additional"),
    ];
    let verdicts = validate(&bad.each_ref().map(|(pipeline, _)| pipeline.as_str()));
    for (verdict, (pipeline, fault)) in verdicts.iter().zip(&bad) {
        assert!(verdict.contains(fault), "{pipeline}\n{verdict}");
    }
}

/// The other tables' schemas are derived from the types that read them.
#[test]
fn the_schema_has_exactly_the_keys_of_a_model() {
    let scratch = Scratch::new();
    let schema = scratch.run(&["schema"]).json();
    let described = schema["definitions"]["ModelTable"]["properties"].as_object().unwrap();
    scratch.write("pipeline.toml", format!("{SMALLEST}models.a.zzzzzzzzzzzz = 1"));
    let refusal = scratch.run(&["check", "pipeline.toml"]).exits(2).stderr;
    let listing = refusal.split_once("the keys here are ").expect(&refusal).1;
    let known = BTreeSet::from_iter(listing.lines().next().unwrap().split(", "));
    assert_eq!(known, described.keys().map(String::as_str).collect(), "{refusal}");
}

#[test]
fn bash_completes_commands_and_their_flags() {
    let scratch = Scratch::new();
    scratch.write("completions", scratch.run(&["completions", "bash"]).exits(0).stdout);
    let complete = |words: &str| {
        let script = format!(
            r#"source completions; COMP_WORDS=(rayorch-host {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            $(complete -p rayorch-host | sed 's/.*-F \([^ ]*\).*/\1/') rayorch-host "${{COMP_WORDS[COMP_CWORD]}}" "${{COMP_WORDS[COMP_CWORD - 1]}}"
            echo "${{COMPREPLY[*]}}""#
        );
        let output =
            Command::new("bash").args(["-c", &script]).current_dir(scratch.path("")).output();
        Finished::from(output.unwrap()).exits(0).stdout
    };
    assert_eq!(complete("rep"), "report\n");
    assert_eq!(complete("run --tra"), "--trace\n");
    assert_eq!(complete("run --policy f"), "fifo\n");
    for shell in ["zsh", "fish"] {
        assert!(scratch.run(&["completions", shell]).exits(0).stdout.contains("retry-failed"));
    }
}
