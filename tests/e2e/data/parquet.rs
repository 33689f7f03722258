use serde_json::json;

use super::{JSONL_SINK, column, failures, lines, parquet_rows, project, python, run, values};

const JSONL: &str = "jsonl = '*.jsonl'\nport = 'row'";
const PARQUET: &str = "parquet = '*.parquet'\nport = 'row'";
const SINK: &str = "parquet = 'rows/{shard}.parquet'";
const TYPE: &str = "import pyarrow.parquet as pq
show([str(pq.read_schema(f).field('value').type) for f in sorted(glob.glob('out/rows/*'))])";

#[test]
fn pyarrow_reads_nested_values() {
    let scratch = project(JSONL, SINK);
    let rows = [
        json!({"id": -1, "vector": [0.5, 1], "meta": {"tags": ["a"], "ok": true}, "boxes": [{"x": 1}]}),
        json!({"id": 2, "vector": [], "meta": null, "boxes": [null, {"x": null}]}),
        json!(null),
    ];
    scratch.write("in.jsonl", lines(rows.clone()));
    run(&scratch, &["in.jsonl"]).exits(0);
    let read = parquet_rows(&scratch, "out/rows");
    assert_eq!(column(&read, "input"), json!(["in.jsonl:1", "in.jsonl:2", "in.jsonl:3"]));
    let mut expected = json!(rows);
    expected[0]["vector"][1] = json!(1.0);
    assert_eq!(column(&read, "value"), expected);
    assert_eq!(
        python(&scratch, TYPE)[0],
        "struct<id: int64, vector: list<item: double>, meta: struct<tags: list<item: string>, \
         ok: bool>, boxes: list<item: struct<x: int64>>>"
    );
}

#[test]
fn values_of_mixed_kinds_become_json_text_and_later_shards_keep_earlier_types() {
    let scratch = project(JSONL, &format!("{SINK}\nshard_rows = 2"));
    let rows = [
        json!({"a": 1, "b": 1.5, "c": u64::MAX}),
        json!({"a": "x", "b": 2, "c": 1}),
        json!({"a": 3}),
    ];
    scratch.write("in.jsonl", lines(rows));
    run(&scratch, &["in.jsonl"]).exits(0).says("`value.a`, so it is JSON text");
    assert_eq!(
        python(&scratch, TYPE),
        json!(["struct<a: string, b: double, c: uint64>"; 2].to_vec())
    );
    assert_eq!(
        column(&parquet_rows(&scratch, "out/rows"), "value"),
        json!([{"a": "1", "b": 1.5, "c": u64::MAX}, {"a": "\"x\"", "b": 2.0, "c": 1}, {"a": "3", "b": null, "c": null}])
    );
}

#[test]
fn we_read_what_pyarrow_writes() {
    let scratch = project(PARQUET, JSONL_SINK);
    python(
        &scratch,
        "import datetime as d, decimal, os, pyarrow as pa, pyarrow.parquet as pq
table = pa.table({
    'id': pa.array([7, None], pa.uint8()),
    'kind': pa.array(['a', 'b']).dictionary_encode(),
    'text': pa.array(['é', ''], pa.large_string()),
    'vector': pa.array([[0.5, 0.1], [1, 2]], pa.list_(pa.float32(), 2)),
    'image': [{'bytes': b'abc', 'path': None}, None],
    'counts': pa.array([[('k', 1)], []], pa.map_(pa.string(), pa.int64())),
    'day': [d.date(2024, 2, 29), None],
    'at': pa.array([d.datetime(2024, 1, 2, 3, 4, 5), None], pa.timestamp('ms', 'UTC')),
    'price': [decimal.Decimal('1.50'), None],
})
os.mkdir('in')
for codec in ['gzip', 'lz4', 'none', 'snappy', 'zstd']:
    pq.write_table(table, f'in/{codec}.parquet', compression=codec, row_group_size=1)
open('in/cut.parquet', 'wb').write(open('in/gzip.parquet', 'rb').read()[:-20])",
    );
    run(&scratch, &["in"]).exits(3);
    let rows = [
        json!({"id": 7, "kind": "a", "text": "é", "vector": [0.5, 0.1], "image": {"bytes": "YWJj", "path": null},
            "counts": {"k": 1}, "day": "2024-02-29", "at": "2024-01-02T03:04:05Z", "price": "1.50"}),
        json!({"id": null, "kind": "b", "text": "", "vector": [1.0, 2.0], "image": null,
            "counts": {}, "day": null, "at": null, "price": null}),
    ];
    assert_eq!(values(&scratch), json!(vec![rows; 5].concat()));
    let [failure] = &failures(&scratch)[..] else { panic!("not one failure") };
    assert!(failure.starts_with("cut.parquet: cannot read it"), "{failure}");
}

#[test]
fn float32_vectors_and_bytes_keep_their_types_and_a_nested_column_can_be_a_port() {
    let scratch = project("parquet = '*.parquet'\nports.row = 'outer.inner'", SINK);
    python(
        &scratch,
        "import pyarrow as pa, pyarrow.parquet as pq
inner = pa.struct({'vector': pa.list_(pa.float32()), 'raw': pa.binary()})
outer = pa.array([{'inner': {'vector': [0.25, 3], 'raw': b'\\xff'}}], pa.struct({'inner': inner}))
pq.write_table(pa.table({'other': [1], 'Outer': outer}), 'in.parquet')",
    );
    run(&scratch, &["in.parquet"]).exits(0);
    assert_eq!(python(&scratch, TYPE)[0], "struct<vector: list<item: float>, raw: binary>");
    let read = parquet_rows(&scratch, "out/rows");
    assert_eq!(read[0]["value"], json!({"vector": [0.25, 3.0], "raw": "b'\\xff'"}));
}

#[test]
fn changed_and_removed_rows_leave_the_published_shards() {
    for sink in [&format!("{SINK}\nshard_rows = 3"), "parquet = 'rows/all.parquet'"] {
        let scratch = project(JSONL, sink);
        for numbers in [&[1, 2, 3, 4, 5, 6, 7][..], &[1, 20, 3, 40, 50, 60, 7, 8], &[10, 20, 3]] {
            scratch.write("in.jsonl", lines(numbers.iter().map(|number| json!(number))));
            run(&scratch, &["in.jsonl"]).exits(0);
            let mut rows = parquet_rows(&scratch, "out/rows");
            rows.sort_by_key(|row| row["input"].to_string());
            assert_eq!(column(&rows, "value"), json!(numbers));
        }
        let journals = python(&scratch, "show(len(glob.glob('out/.rayorch/journal-*')))");
        assert_eq!(journals, usize::from(!sink.contains("{shard}")));
    }
}
