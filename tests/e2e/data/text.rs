//! CSV, JSON Lines and pipeline files as people save them.

use rayorch_tests::Scratch;
use serde_json::{Value, json};

use super::{JSONL_SINK, failures, pipeline, project, python, run, values};

const CSV: &str = "csv = '*'\nport = 'row'";
const JSONL: &str = "jsonl = '*'\nport = 'row'";
const CLEAN: &str = "id,full_name,note\n007,Zoë,\"a, \"\"b\"\"\nc\"\n1.50,Ann,\n";

fn clean_rows() -> Value {
    json!([
        {"id": "007", "full_name": "Zoë", "note": "a, \"b\"\nc"},
        {"id": "1.50", "full_name": "Ann", "note": ""},
    ])
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|letter| u8::try_from(letter).unwrap()).collect()
}

/// Ways to save any text.
fn saved(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        format!("\n \n{text}\n\n").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        marked.into(),
    ]
}

fn with_file(source: &str, bytes: impl AsRef<[u8]>) -> Scratch {
    let scratch = project(source, JSONL_SINK);
    scratch.write("in/a", bytes);
    scratch
}

#[track_caller]
fn assert_reads(source: &str, bytes: impl AsRef<[u8]>, expected: &Value) {
    let scratch = with_file(source, &bytes);
    run(&scratch, &["in"]).exits(0);
    assert_eq!(&values(&scratch), expected, "{}", bytes.as_ref().escape_ascii());
}

#[test]
fn csv_reads_the_same_however_it_was_saved() {
    let body = CLEAN.split_once('\n').unwrap().1;
    let with = |delimiter| CLEAN.replace(", ", "~").replace(',', delimiter).replace('~', ", ");
    let layouts = [
        with(";"),
        with("\t"),
        with("|"),
        with(", "),
        format!("sep=;\n{}", with(";")),
        format!("Staff list\n{CLEAN}"),
        format!("Staff list,,\n,,\n{CLEAN},,\n"),
        format!("Staff list\nExported 1 May, 2024\n\n{CLEAN}"),
        format!(" ID ,Full Name,NOTE\n{body}"),
        format!("\"id\",\"full_name\",\"note\",\n{body}"),
    ];
    for bytes in saved(CLEAN).into_iter().chain(layouts.map(String::into_bytes)) {
        assert_reads(CSV, &bytes, &clean_rows());
        assert_reads("csv = '*'\nports.row = 'Full Name'", &bytes, &json!(["Zoë", "Ann"]));
    }
}

#[test]
fn commas_inside_cells_do_not_pass_for_the_delimiter() {
    assert_reads(
        CSV,
        "a;b\n1,5;2,5\n3,5;4,5\n",
        &json!([{"a": "1,5", "b": "2,5"}, {"a": "3,5", "b": "4,5"}]),
    );
    assert_reads(CSV, "a\tb\n\"Hi\" she said\t1\n", &json!([{"a": "\"Hi\" she said", "b": "1"}]));
    assert_reads(CSV, "text\none; two\nthree\n", &json!([{"text": "one; two"}, {"text": "three"}]));
}

#[test]
fn the_layout_of_a_csv_file_can_be_stated() {
    assert_reads(&format!("{CSV}\ncolumns = ['a', 'b']"), "1,2\n", &json!([{"a": "1", "b": "2"}]));
    assert_reads(
        &format!("{CSV}\nheader_line = 2"),
        "x,y\na,b\n1,2\n",
        &json!([{"a": "1", "b": "2"}]),
    );
    assert_reads(
        &format!("{CSV}\ndelimiter = ':'"),
        "a:b\n1,2:3\n",
        &json!([{"a": "1,2", "b": "3"}]),
    );
    assert_reads(
        &format!("{CSV}\nexact_names = true"),
        "userId,A B\n1,2\n",
        &json!([{"userId": "1", "A B": "2"}]),
    );
}

#[test]
fn a_header_of_two_lines_is_not_guessed_at() {
    let text = format!("Who,,What\n{CLEAN}");
    run(&with_file(CSV, &text), &["in"]).exits(3).says("the names may be on line 2");
    assert_reads(&format!("{CSV}\nheader_line = 2"), &text, &clean_rows());
    assert_reads("csv = '*'\nports.row = 'id'", &text, &json!(["007", "1.50"]));
    assert_reads(CSV, ",a\n0,x\n", &json!([{"column_1": "0", "a": "x"}]));
}

#[test]
fn a_malformed_csv_row_fails_alone() {
    let scratch =
        with_file(CSV, "a,b\n1,one\n2\n3,\"open\n4,four\n5,x,y\n6,\"six\"\n7,\"open\n8,eight\n");
    run(&scratch, &["in"]).exits(3);
    let read: Vec<_> =
        values(&scratch).as_array().unwrap().iter().map(|row| row["a"].clone()).collect();
    assert_eq!(read, ["1", "4", "6", "8"]);
    assert_eq!(
        failures(&scratch),
        [
            "a:3: the row should have 2 cells, and has 1",
            "a:4: a quoted cell is not closed, or has a quote that is not doubled (\"\")",
            "a:6: the row should have 2 cells, and has 3",
            "a:8: a quote opens a cell, and none closes it",
        ]
    );
}

#[test]
fn a_code_page_is_never_guessed_and_naming_it_mends_the_run() {
    let scratch = with_file(CSV, latin1(CLEAN));
    scratch.write("in/b", "id\nüber\n");
    run(&scratch, &["in"]).exits(3).says("a:2").says("source.encoding=windows-1252");
    run(&scratch, &["in", "--set=source.encoding=latin-1"]).exits(0);
    let rows = clean_rows();
    assert_eq!(values(&scratch), json!([rows[1], {"id": "über"}, rows[0]]));
}

#[test]
fn a_missing_column_fails_its_file_once() {
    let scratch = with_file("csv = '*'\nports.row = 'text'", CLEAN);
    run(&scratch, &["in"]).exits(3);
    let [failure] = &failures(&scratch)[..] else { panic!("not one failure") };
    assert!(failure.ends_with("line 1: there is no column `text` among `id`, `full_name`, `note`"));
}

#[test]
fn json_lines_read_the_same_however_they_were_saved() {
    for bytes in saved("{\"id\": \"Zoë\", \"n\": [1, 2.5]}\n\n  {\"id\": null}\n") {
        assert_reads(JSONL, bytes, &json!([{"id": "Zoë", "n": [1, 2.5]}, {"id": null}]));
    }
}

#[test]
fn json_numbers_lose_no_digit() {
    let floats: Vec<_> = std::iter::repeat_with(|| 0.1 + fastrand::f64() / 2.0).take(200).collect();
    let exact = format!("{floats:?},-9223372036854775808,18446744073709551615").replace(' ', "");
    let scratch =
        with_file(JSONL, format!("[{exact}, 18446744073709551616, {{\"a\": 1, \"a\": 2}}]"));
    run(&scratch, &["in"]).exits(0);
    assert_eq!(
        scratch.read("out/rows/00000.jsonl"),
        format!("{{\"input\":\"a:1\",\"value\":[{exact},\"18446744073709551616\",{{\"a\":2}}]}}\n")
    );
}

#[test]
fn a_malformed_line_fails_alone_and_a_json_document_is_not_taken_for_lines() {
    let scratch = with_file(JSONL, b"1\n{\"a\": \n\"\xe9\"\n4\n[NaN]\n");
    scratch.write("in/b", "[\n  5,\n  6\n]\n");
    run(&scratch, &["in"]).exits(3);
    assert_eq!(values(&scratch), json!([1, 4]));
    let starts = [
        "a:2: the line is not JSON",
        "a:3: it is not valid UTF-8",
        "a:5: the line is not JSON: JSON has no NaN",
        "b: cannot read it: line 1 opens JSON",
    ];
    let failures = failures(&scratch);
    assert_eq!(failures.len(), starts.len());
    assert!(
        failures.iter().zip(starts).all(|(failure, start)| failure.starts_with(start)),
        "{failures:?}"
    );
}

#[test]
fn compressed_files_are_read_and_written_and_one_cut_short_is_reported() {
    let scratch = project(JSONL, "jsonl = 'rows/{shard}.jsonl.zst'");
    python(
        &scratch,
        "import gzip, os, pyarrow as pa
os.mkdir('in')
open('in/a.gz', 'wb').write(gzip.compress(b'1\\n') + gzip.compress(b'2\\n'))
open('in/b.zst', 'wb').write(pa.compress(b'3\\n', 'zstd', asbytes=True))
open('in/c.gz', 'wb').write(gzip.compress(b'4\\n' * 99)[:-12])",
    );
    run(&scratch, &["in"]).exits(3).says("c.gz: ");
    let read = "import pyarrow as pa
show([json.loads(line)['value'] for line in pa.input_stream('out/rows/00000.jsonl.zst').read().splitlines()])";
    assert_eq!(python(&scratch, read), json!([1, 2, 3]));
}

#[test]
fn a_pipeline_file_reads_the_same_however_it_was_saved() {
    let text = format!("# Zoë's\n{}", pipeline(JSONL, "jsonl = 'rows/é{shard}.jsonl'"));
    for bytes in saved(&text) {
        let scratch = with_file(JSONL, "1\n");
        scratch.write("pipeline.toml", bytes);
        run(&scratch, &["in"]).exits(0);
        assert_eq!(scratch.rows("out/rows/é00000.jsonl").len(), 1);
    }
    let scratch = with_file(JSONL, "1\n");
    scratch.write("pipeline.toml", latin1(&text));
    run(&scratch, &["in"]).exits(2).says("pipeline.toml").says("line 1 is not valid UTF-8");
}
