//! Shards that are published from journals, under SIGKILL.

use std::time::{Duration, Instant};

use rayorch_tests::process::Background;
use serde_json::{Value, json};

use super::{lines, parquet_rows, project, run, samples};

const ROWS: u64 = 300;
const SINKS: &str = "parquet = 'table/{shard}.parquet'\nshard_rows = 20
[sinks.whole]\nport = 'row'\nparquet = 'whole/all.parquet'
[sinks.tars]\nport = 'row'\nwebdataset = 'tars/{shard}.tar.gz'\nshard_rows = 35";

#[test]
fn kills_while_shards_are_published_and_rewritten_lose_and_double_nothing() {
    let scratch = project("jsonl = '*.jsonl'\nport = 'row'", SINKS);
    let rounds = std::env::var("RAYORCH_CRASH_ROUNDS").map_or(8, |rounds| rounds.parse().unwrap());
    let mut numbers: Vec<u64> = (0..ROWS).collect();
    let write =
        |numbers: &[u64]| scratch.write("in.jsonl", lines(numbers.iter().map(|n| json!(n))));
    write(&numbers);
    let started = Instant::now();
    scratch.run(&["run", "pipeline.toml", "in.jsonl", "-o", "timed"]).exits(0);
    let whole_run = started.elapsed();

    let mut kills = 0;
    for round in 1..=rounds {
        let arguments = ["run", "pipeline.toml", "in.jsonl", "-o", "out"];
        let mut killed_on_drop = Background::start(&mut scratch.command(&arguments));
        let latest = if round == 1 { 0.2 } else { 1.5 };
        std::thread::sleep(Duration::mul_f64(whole_run, fastrand::f64() * latest));
        kills += u64::from(!killed_on_drop.has_ended());
        drop(killed_on_drop);
        // Rows that change have to leave the shards that they are in.
        (0..20).for_each(|_| numbers[fastrand::usize(..ROWS as usize)] += round * ROWS);
        write(&numbers);
    }
    assert!(kills > 0, "every run ended before its kill");
    run(&scratch, &["in.jsonl"]).exits(0);

    numbers.sort_unstable();
    let sorted = |rows: Vec<Value>, column| {
        let mut found: Vec<_> = rows.iter().map(|row| row[column].as_u64().unwrap()).collect();
        found.sort_unstable();
        found
    };
    assert_eq!(sorted(parquet_rows(&scratch, "out/table"), "value"), numbers);
    assert_eq!(sorted(parquet_rows(&scratch, "out/whole"), "value"), numbers);
    assert_eq!(sorted(samples(&scratch, "out/tars"), "json"), numbers);
}
