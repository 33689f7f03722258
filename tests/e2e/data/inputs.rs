//! Globs and manifests.

use rayorch_tests::Scratch;
use serde_json::json;

use super::{JSONL_SINK, failures, project, run, values};

fn tree() -> Scratch {
    let scratch = project("files = '**/*.txt'\nports.row = 'path'", JSONL_SINK);
    for name in ["a.txt", "b.md", ".c.txt", "s08/d.txt", "s09/e/f.txt", "s11/g.txt", "[x].txt"] {
        scratch.write(format!("in/{name}"), name);
    }
    scratch
}

#[test]
fn a_glob_stands_for_what_a_shell_would_put_in_its_place() {
    let cases: [(&[&str], _); 6] = [
        (&["in/*.md"], json!(["b.md"])),
        (&["in/?.txt", "in/*.md"], json!(["a.txt", "b.md"])),
        (&["in/s{08..10}"], json!(["s08/d.txt", "s09/e/f.txt"])),
        (&["in/**/[d-f].txt"], json!(["s08/d.txt", "s09/e/f.txt"])),
        (&["in/s09", "in/s09/e/*.txt"], json!(["s09/e/f.txt"])),
        (&["in/[x].txt"], json!(["[x].txt"])),
    ];
    for (inputs, expected) in cases {
        let scratch = tree();
        run(&scratch, inputs).exits(0);
        assert_eq!(values(&scratch), expected, "{inputs:?}");
    }
}

#[test]
fn an_input_that_gives_nothing_is_said() {
    let scratch = tree();
    run(&scratch, &["in/*.pdf"]).exits(2).says("matches `*.pdf`");
    run(&scratch, &["inn/*.txt"]).exits(2).says("cannot read the input inn/*.txt");
    run(&scratch, &["s4://bucket/in"]).exits(2).says("`s4://` is not a known store");
    assert!(!scratch.path("out").exists());

    let scratch = project("csv = '*.csv'\nport = 'row'", JSONL_SINK);
    scratch.write("a.csv", "id,text\n");
    run(&scratch, &["a.csv"]).exits(1).says("there are no inputs");
}

#[test]
fn a_key_that_the_format_has_no_use_for_is_refused() {
    let refuses = |source: &str, sink, message| {
        run(&project(&format!("port = 'row'\n{source}"), sink), &[]).exits(2).says(message);
    };
    refuses("jsonl = '*'\ndelimiter = ';'", JSONL_SINK, "has no use for `delimiter`");
    refuses("csv = '*'\nencoding = 'klingon'", JSONL_SINK, "not a known encoding");
    refuses("csv = '*'\nparquet = '*'", JSONL_SINK, "exactly one of");
    refuses("csv = '*'", "files = '{path}'\norder = 'input'", "files have no order");
    refuses("csv = '*'", "parquet = 'a.parquet.gz'", "compressed inside");
}

#[test]
fn a_manifest_gives_its_files_and_its_columns_and_notices_a_changed_file() {
    let source = "csv = '*.csv'\nmanifest = 'file'\nport = 'row'\nports.label = 'label'";
    let scratch =
        project(source, "files = '{path}.copy'\n[sinks.label]\njsonl = 'rows/{shard}.jsonl'");
    scratch.write("in/docs/a.txt", "first");
    scratch.write("b.txt", "second");
    scratch.write("in/list.csv", "File,Label\ndocs/a.txt,x\n../b.txt,y\nlost.txt,z\n,w\n");
    run(&scratch, &["in"]).exits(3);
    assert_eq!([scratch.read("out/docs/a.copy"), scratch.read("out/b.copy")], ["first", "second"]);
    assert_eq!(values(&scratch), json!(["x", "y"]));
    let failures = failures(&scratch);
    assert!(
        failures[0].starts_with("lost.txt: cannot read the file of list.csv:4"),
        "{failures:?}"
    );
    assert_eq!(failures[1], "list.csv:5: `file` holds no path or URL");

    scratch.write("b.txt", "second, changed");
    scratch.write("in/lost.txt", "found");
    std::fs::remove_file(scratch.path("in/docs/a.txt")).unwrap();
    assert_eq!(run(&scratch, &["in"]).exits(3).json()["resumed"], 2);
    assert_eq!(
        [scratch.read("out/b.copy"), scratch.read("out/lost.copy")],
        ["second, changed", "found"]
    );
    assert_eq!(values(&scratch), json!(["x", "y", "z"]));
}
