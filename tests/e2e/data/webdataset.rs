use serde_json::json;

use super::{JSONL_SINK, column, failures, lines, project, python, run, samples, values};

const SOURCE: &str = "webdataset = '*.tar*'\nport = 'row'";
const SINK: &str = "webdataset = 'rows/{shard}.tar'";
const WRITE: &str = "import webdataset
for name in ['a.tar', 'b.tar.gz']:
    with webdataset.TarWriter(name) as shard:
        shard.write({'__key__': 'x/1', 'raw': b'abc', 'txt': 'é', 'cls': 3, 'meta.json': {'n': [1]}})
        shard.write({'__key__': 'x/2', 'raw': b'd' * 5000})";

#[test]
fn webdataset_reads_our_shards() {
    let scratch = project("jsonl = '*.jsonl'\nport = 'row'", &format!("{SINK}\nshard_rows = 2"));
    let name = format!("in/v1.2/{}.b.jsonl", "long".repeat(30));
    let rows = [
        json!({"txt": "é", "cls": 3, "vector": [0.5]}),
        json!("text"),
        json!([1]),
        json!({"a/b": 1}),
    ];
    scratch.write(&name, lines(rows));
    run(&scratch, &["in", "--set=source.jsonl=**/*.jsonl"])
        .exits(3)
        .says("`a/b.json` cannot name a member");

    let key = |line| format!("v1%2E2/{}%2Eb/{line}", "long".repeat(30));
    let origin = |line| json!({"input": format!("{}:{line}", &name[3..])});
    assert_eq!(
        samples(&scratch, "out/rows"),
        [
            json!({"__key__": key(1), "txt": "é", "cls": 3, "vector.json": [0.5], "origin.json": origin(1)}),
            json!({"__key__": key(2), "txt": "text", "origin.json": origin(2)}),
            json!({"__key__": key(3), "json": [1], "origin.json": origin(3)}),
        ]
    );
}

#[test]
fn we_read_webdatasets_shards_and_report_one_cut_short() {
    let scratch = project(SOURCE, JSONL_SINK);
    python(
        &scratch,
        &format!(
            "{WRITE}\nwhole = open('a.tar', 'rb').read()\nopen('c.tar', 'wb').write(whole[:whole.index(b'ddd') + 9])"
        ),
    );
    run(&scratch, &["."]).exits(3);
    let first =
        json!({"__key__": "x/1", "cls": 3, "meta.json": {"n": [1]}, "raw": "YWJj", "txt": "é"});
    let second = json!({"__key__": "x/2", "raw": format!("{}ZGQ=", "ZGRk".repeat(1666))});
    assert_eq!(values(&scratch), json!([first, second, first, second, first]));
    assert_eq!(scratch.shard_rows("out/rows")[3]["input"], "b.tar.gz:x/2");
    assert_eq!(
        failures(&scratch),
        ["c.tar: cannot read it: it is not a whole tar archive: it ends within x/2.raw"]
    );
}

#[test]
fn a_changed_file_is_replaced_in_its_compressed_shard() {
    let scratch = project(
        "files = '*'\nport = 'row'",
        "webdataset = 'rows/{shard}.tar.gz'\nextension = 'txt'",
    );
    for name in ["a", "b", "c"] {
        scratch.write(format!("in/{name}.md"), name);
    }
    run(&scratch, &["in"]).exits(0);
    scratch.write("in/b.md", "changed");
    run(&scratch, &["in"]).exits(0);
    let samples = samples(&scratch, "out/rows");
    assert_eq!(column(&samples, "__key__"), json!(["a", "c", "b"]));
    assert_eq!(column(&samples, "txt"), json!(["a", "c", "changed"]));
}
