//! S3, as moto plays it on loopback.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use rayorch_tests::process::{Background, wait_until};
use rayorch_tests::{Finished, Scratch, checkout};
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{JSONL_SINK, column, interpreter, parquet_rows, pipeline, project, python, samples};

const RUN: [&str; 6] =
    ["run", "pipeline.toml", "s3://bucket/in", "-o", "s3://bucket/out", "--json"];

struct Servers<'a> {
    scratch: &'a Scratch,
    child: Child,
    answers: BufReader<ChildStdout>,
    s3: String,
    web: String,
}

impl<'a> Servers<'a> {
    /// With the folder `in` under `s3://bucket/in/`, and on the web server.
    fn start(scratch: &'a Scratch) -> Self {
        let mut child = Command::new(interpreter())
            .arg(checkout().join("tests/e2e/data/servers.py"))
            .arg(scratch.path("in"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap());
        let mut servers = Self { scratch, child, answers, s3: String::new(), web: String::new() };
        (servers.s3, servers.web) = serde_json::from_value(servers.answer()).unwrap();
        servers.upload();
        servers
    }

    fn answer(&mut self) -> Value {
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }

    fn order(&mut self, order: Value) -> Value {
        writeln!(self.child.stdin.as_mut().unwrap(), "{order}").unwrap();
        self.answer()
    }

    fn counted(&mut self, what: &str) -> u64 {
        self.order(json!(["counts"]))[what].as_u64().unwrap_or(0)
    }

    fn upload(&mut self) {
        self.order(json!(["upload", self.scratch.path("in"), "in/"]));
    }

    /// Copies `s3://bucket/out/` to the folder `out`.
    fn download(&mut self) {
        let _ = std::fs::remove_dir_all(self.scratch.path("out"));
        self.order(json!(["download", "out/", self.scratch.path("out")]));
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.scratch.command(arguments);
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("AWS_")) {
            command.env_remove(name);
        }
        command.env("RAYORCH_STATE", self.scratch.path("state")).envs([
            ("AWS_ENDPOINT_URL", self.s3.as_str()),
            ("AWS_ACCESS_KEY_ID", "test"),
            ("AWS_SECRET_ACCESS_KEY", "test"),
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_METADATA_ENDPOINT", self.s3.as_str()),
            ("NO_PROXY", "127.0.0.1"),
        ]);
        command
    }

    fn run(&self, arguments: &[&str]) -> Finished {
        self.command(arguments).output().unwrap().into()
    }
}

impl Drop for Servers<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn s3_to_s3_has_every_output_once_through_503s_kills_and_changes() {
    const KEYS: usize = 1050;
    let scratch = Scratch::new();
    scratch.link_guest("sdk-tour");
    scratch.write(
        "pipeline.toml",
        r#"
format = 1
flow = "loud = shout(file)"
source = { files = "**/*.txt", port = "file", ports = { name = "path" } }
stages.shout = { plugin = "sdk-tour.wasm", batch = 8 }
[sinks]
files = { port = "loud", files = "files/{path}.txt" }
rows = { port = "name", jsonl = "rows/{shard}.jsonl", shard_rows = 100, order = "input" }
table = { port = "loud", parquet = "table/{shard}.parquet", shard_rows = 300 }
tars = { port = "loud", webdataset = "tars/{shard}.tar", extension = "txt", shard_rows = 400 }
"#,
    );
    let name = |number: usize| format!("{number:04} é+%.txt");
    let mut texts: Vec<_> = (0..KEYS).map(|number| format!("text {number}")).collect();
    for (number, text) in texts.iter().enumerate() {
        scratch.write(format!("in/{}", name(number)), text);
    }
    let mut servers = Servers::start(&scratch);
    let assert_outputs = |servers: &mut Servers<'_>, texts: &[String]| {
        servers.download();
        let expected: Vec<_> = (0..KEYS).map(|n| (name(n), texts[n].to_uppercase())).collect();
        assert_eq!(servers.order(json!(["count", "out/files/"])), KEYS);
        for (name, text) in &expected {
            assert_eq!(&scratch.read(&format!("out/files/{name}")), text);
        }
        let sorted = |rows: Vec<Value>, pair: &dyn Fn(&Value) -> Value| {
            let mut pairs: Vec<_> = rows.iter().map(pair).collect();
            pairs.sort_by_key(Value::to_string);
            json!(pairs)
        };
        let unquoted = |bytes: &Value| bytes.as_str().unwrap()[1..].replace('\'', "");
        let table = parquet_rows(&scratch, "out/table");
        assert_eq!(
            sorted(table, &|row| json!([row["input"], unquoted(&row["value"])])),
            json!(expected)
        );
        let tars = samples(&scratch, "out/tars");
        assert_eq!(
            sorted(tars, &|tar| json!([tar["origin.json"]["input"], tar["txt"]])),
            json!(expected)
        );
        column(&scratch.shard_rows("out/rows"), "value")
    };

    servers.order(json!(["fault", "every", 47]));
    for written in [150, 450] {
        let run = Background::start(&mut servers.command(&RUN));
        wait_until("outputs arrive", || {
            servers.order(json!(["count", "out/files/"])).as_u64() > Some(written)
        });
        run.signal(Signal::KILL);
        assert_eq!(run.finish().status, None);
    }
    let summary = servers.run(&RUN).exits(0).json();
    assert_eq!(summary["inputs"]["done"], KEYS);
    assert!((1..KEYS as u64).contains(&summary["resumed"].as_u64().unwrap()), "{summary}");
    assert!(servers.counted("injected") > 40 && servers.counted("later_pages") > 0);
    let mut names: Vec<_> = (0..KEYS).map(name).collect();
    assert_eq!(assert_outputs(&mut servers, &texts), json!(names));

    texts[7] = "changed".to_owned();
    scratch.write(format!("in/{}", name(7)), &texts[7]);
    servers.upload();
    assert_eq!(servers.run(&RUN).exits(0).json()["resumed"], KEYS - 1);
    names[7..].rotate_left(1);
    assert_eq!(assert_outputs(&mut servers, &texts), json!(names));
    assert_eq!(
        servers.run(&["status", "s3://bucket/out", "--json"]).exits(0).json()["inputs"]["done"],
        KEYS
    );
}

#[test]
fn large_objects_go_in_ranges_and_parts_and_unread_ones_are_not_fetched() {
    let scratch = project("parquet = '*.parquet'\nports.row = 'id'", JSONL_SINK);
    python(
        &scratch,
        "import os, pyarrow as pa, pyarrow.parquet as pq
os.mkdir('in')
pq.write_table(pa.table({'id': [1, 2], 'noise': [os.urandom(9 << 20) for _ in 'ab']}), 'in/a.parquet')",
    );
    let mut servers = Servers::start(&scratch);
    servers.run(&RUN).exits(0);
    servers.download();
    assert_eq!(super::values(&scratch), json!([1, 2]));
    assert!((2..=4).contains(&servers.counted("GET in")));
    assert_eq!(servers.counted("GET in"), servers.counted("ranged"));

    let (again, fetched) = ([&RUN[..], &["--restart"]].concat(), servers.counted("GET in"));
    scratch.write(
        "pipeline.toml",
        pipeline("files = '*'\nport = 'file'\nports.row = 'size'", JSONL_SINK),
    );
    servers.run(&again).exits(0);
    assert_eq!(servers.counted("GET in"), fetched);

    scratch.write("pipeline.toml", pipeline("files = '*'\nport = 'row'", "files = '{name}'"));
    servers.run(&again).exits(0);
    servers.download();
    let bytes = |name| std::fs::read(scratch.path(name)).unwrap();
    assert!(bytes("out/a.parquet") == bytes("in/a.parquet"));
    assert_eq!(
        (servers.counted("parts"), servers.order(json!(["count", "out/rows"]))),
        (3, json!(0))
    );
}

#[test]
fn a_manifest_names_objects_and_web_addresses() {
    let scratch = project("jsonl = '*.jsonl'\nmanifest = 'url'\nport = 'row'", "files = '{name}'");
    for name in ["a.txt", "b.txt", "c d.txt"] {
        scratch.write(format!("in/docs/{name}"), name);
    }
    let mut servers = Servers::start(&scratch);
    let (web, local) = (servers.web.clone(), scratch.path("pipeline.toml").display().to_string());
    let urls = [
        "docs/a.txt",
        "s3://bucket/in/docs/b.txt",
        &format!("{web}/docs/c%20d.txt?secret=1"),
        &format!("{web}/lost.txt"),
        &local,
    ];
    scratch.write("in/list.jsonl", super::lines(urls.map(|url| json!({"url": url}))));
    servers.upload();
    servers.run(&RUN).exits(3).says("no such object").says("cannot name a file on this machine");
    servers.download();
    let copies = ["a.txt", "b.txt", "c%20d.txt"].map(|name| scratch.read(&format!("out/{name}")));
    assert_eq!(copies, ["a.txt", "b.txt", "c d.txt"]);
    assert_eq!(super::failures(&scratch).len(), 2);
}

#[test]
fn a_store_that_refuses_or_a_ledger_that_is_elsewhere_stops_the_run_and_loses_nothing() {
    let scratch = project("csv = '*.csv'\nports.row = 'id'", JSONL_SINK);
    scratch.write("in/a.csv", "id\n1\n2\n");
    let mut servers = Servers::start(&scratch);
    servers
        .run(&["run", "pipeline.toml", "s3://bucket/inn", "-o", "x"])
        .exits(2)
        .says("no file under s3://bucket/inn");
    servers.run(&["run", "pipeline.toml", "s3://bucket/i*/*.csv", "-o", "x"]).exits(0);
    servers.order(json!(["fault", "refuse", "HEAD /bucket/in?"]));
    servers.run(&["run", "pipeline.toml", "s3://bucket/in", "-o", "x"]).exits(0);
    let mut nameless = servers.command(&RUN);
    nameless.env_remove("AWS_ACCESS_KEY_ID").env_remove("AWS_SECRET_ACCESS_KEY");
    Finished::from(nameless.output().unwrap()).exits(2).says("there are no credentials");

    servers.order(json!(["fault", "refuse", "PUT /bucket/out/rows"]));
    servers.run(&RUN).exits(1).says("cannot write s3://bucket/out/rows/00000.jsonl");
    servers.order(json!(["fault", "refuse", null]));
    let elsewhere = servers.command(&RUN).env("RAYORCH_STATE", scratch.path("other")).output();
    Finished::from(elsewhere.unwrap()).exits(2).says("is not on this machine");
    assert_eq!(servers.run(&RUN).exits(0).json()["resumed"], 2);
    servers.download();
    assert_eq!(super::values(&scratch), json!(["1", "2"]));

    servers.order(json!(["delete", "out/"]));
    assert_eq!(servers.run(&RUN).exits(0).json()["resumed"], 0);
    assert_eq!(servers.order(json!(["count", "out/rows/"])), 1);
}
