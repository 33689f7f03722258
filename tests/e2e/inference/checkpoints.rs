//! Finding a checkpoint's files, and keeping to one commit of them.

use std::path::PathBuf;

use rayorch_tests::cluster::run_on_three;
use rayorch_tests::{Finished, checkout};
use serde_json::{Value, json};

use super::hub_server::sha256;
use super::repository::{Files, NAME, Repository, files_in};
use super::{Probe, finish, onnx, to_double};

pub fn tiny(name: &str) -> PathBuf {
    checkout().join("tests/data/models/tiny").join(name)
}

/// What `transformers` replied with a tiny checkpoint.
pub fn references(name: &str) -> Vec<Value> {
    let text = std::fs::read(checkout().join(format!("tests/data/models/{name}.json"))).unwrap();
    serde_json::from_slice::<Value>(&text).unwrap()["cases"].as_array().unwrap().clone()
}

/// A request for `generate`. The tiny text models have the same tokenizer, so it suits both.
fn hello() -> Value {
    json!([{"ids": references("llama")[0]["prompt_ids"], "reply_tokens": 24}])
}

fn reply_of(name: &str) -> Value {
    json!([references(name)[0]["ids"]])
}

/// `llama`, with its weights under two names that the index lists.
fn sharded_llama() -> Files {
    let mut files = files_in(&tiny("llama"));
    let whole = files.remove("model.safetensors").unwrap();
    let (length, rest) = whole.split_first_chunk().unwrap();
    let (header, data) = rest.split_at(u64::from_le_bytes(*length) as usize);
    let mut tensors: serde_json::Map<_, _> = serde_json::from_slice(header).unwrap();
    tensors.remove("__metadata__");
    let mut index = serde_json::Map::new();
    for (shard, is_in_layer) in [("a.safetensors", true), ("b.safetensors", false)] {
        let mut own = tensors.clone();
        own.retain(|name, _| name.contains("layers") == is_in_layer);
        index.extend(own.keys().map(|name| (name.clone(), json!(shard))));
        let header = serde_json::to_vec(&own).unwrap();
        files.insert(
            shard.into(),
            [&(header.len() as u64).to_le_bytes(), &header[..], data].concat(),
        );
    }
    let index = json!({ "weight_map": index }).to_string();
    files.insert("model.safetensors.index.json".into(), index.into());
    files
}

struct Download {
    hub: Repository,
    probe: Probe,
}

impl Download {
    fn new(stage: &str, files: Files, keys: &str) -> Self {
        let hub = Repository::start();
        hub.push(files);
        Self { hub, probe: Probe::new(stage, "", &format!("hub = '{NAME}'\n{keys}")) }
    }

    /// Adds a request to those of earlier runs, and resumes.
    fn run(&self, name: &str, request: &Value, flags: &[&str]) -> Finished {
        let scratch = &self.probe.scratch;
        scratch.write(format!("in/{name}.jsonl"), json!({ "request": request }).to_string());
        let mut command =
            scratch.command(&[&["run", "pipeline.toml", "in", "-o", "out"], flags].concat());
        finish(self.hub.serve(&mut command, scratch))
    }
}

#[test]
fn a_checkpoint_comes_from_a_path_or_from_the_models_folder() {
    let probe = Probe::new("generate", "", &format!("path = {:?}", tiny("qwen2")));
    assert_eq!(probe.ask(&[hello()]), [reply_of("qwen2")]);

    let probe = Probe::new(
        "generate",
        "",
        "hub = 'nobody/nothing'\nrevision = '0123456789012345678901234567890123456789'",
    );
    probe.scratch.copy(tiny("llama"), "models/m");
    finish(probe.command(&[hello()]).args(["--models", "models"])).exits(0);
    assert_eq!(probe.replies(), [reply_of("llama")]);
    finish(probe.command(&[hello()]).args(["--set", "models.m.path=models/m"])).exits(0);
}

#[test]
fn shards_load_through_the_links_of_the_cache_which_then_needs_no_network() {
    let download = Download::new("generate", sharded_llama(), "");
    download.run("a", &hello(), &[]).exits(0).says("at the commit");
    assert_eq!(download.probe.replies(), [reply_of("llama")]);

    download.hub.requests();
    download.run("b", &hello(), &[]).exits(0);
    let mut offline = download.probe.command(&[hello()]);
    finish(download.hub.serve(&mut offline, &download.probe.scratch).env("HF_HUB_OFFLINE", "1"))
        .exits(0);
    assert_eq!(download.hub.requests(), [""; 0]);
}

#[test]
fn a_resumed_run_keeps_its_commit_and_a_restart_takes_the_newest() {
    let download = Download::new("generate", files_in(&tiny("llama")), "");
    let scratch = &download.probe.scratch;
    finish(download.hub.serve(&mut scratch.command(&["check", "pipeline.toml"]), scratch)).exits(0);
    assert_eq!(download.hub.requests(), [""; 0]);
    download.run("a", &hello(), &[]).exits(0);

    let newest = download.hub.push(files_in(&tiny("qwen2")));
    std::fs::remove_dir_all(scratch.path("hf")).unwrap();
    download.run("b", &hello(), &[]).exits(0);
    assert_eq!(download.probe.replies(), [reply_of("llama"), reply_of("llama")]);

    download.run("b", &hello(), &["--restart"]).exits(0).says(&newest);
    assert_eq!(download.probe.replies(), [reply_of("qwen2"), reply_of("qwen2")]);
}

#[test]
fn another_repository_replaces_an_unpinned_model_and_mirrors_a_pinned_one() {
    let hub = Repository::start();
    hub.push(files_in(&tiny("llama")));
    let run = |keys: &str| {
        let probe = Probe::new("generate", "", &format!("hub = 'other/model'\n{keys}"));
        let mut command = probe.command(&[hello()]);
        finish(hub.serve(command.arg(format!("--set=models.m.hub={NAME}")), &probe.scratch))
    };
    run("file = 'inference.onnx'\nassets = ['inference.yml']").exits(0);
    let commit = "0".repeat(40);
    run(&format!("revision = '{commit}'")).exits(1).says(&commit);
}

#[test]
fn a_model_that_cannot_run_is_refused_before_its_weights_are_fetched() {
    for (from, to, named) in
        [("\"llama\"", "\"mamba\"", "`mamba`"), ("\"llama3\"", "\"yarn\"", "yarn")]
    {
        let mut files = files_in(&tiny("llama"));
        let config = String::from_utf8_lossy(&files["config.json"]).replace(from, to);
        files.insert("config.json".into(), config.into());
        let download = Download::new("generate", files, "");
        download.run("a", &hello(), &[]).exits(1).says("model `m`").says(named);
        assert!(!download.hub.requests().iter().any(|line| line.contains("safetensors")));
    }
    let empty = Download::new("generate", Files::new(), "");
    empty.run("a", &hello(), &[]).exits(1).says("has no config.json or model.onnx");
}

#[test]
fn a_damaged_checkpoint_stops_the_run_and_names_the_file() {
    let probe = Probe::new("generate", "", "path = 'm'");
    probe.scratch.write("m/readme.txt", "");
    probe.run(&[hello()]).exits(1).says("m/config.json");
    probe.scratch.copy(tiny("llama"), "m");
    let weights = std::fs::read(tiny("llama").join("model.safetensors")).unwrap();
    for length in [3, 100, weights.len() - 1] {
        probe.scratch.write("m/model.safetensors", &weights[..length]);
        probe.run(&[hello()]).exits(1).says("model.safetensors");
    }
    std::fs::remove_file(probe.scratch.path("m/model.safetensors")).unwrap();
    probe.run(&[hello()]).exits(1).says("there is no file");
}

#[test]
fn a_stage_that_needs_the_other_kind_of_model_stops_the_run() {
    let probe = Probe::new("compute", "", &format!("path = {:?}", tiny("llama")));
    probe.run(&[to_double()]).exits(1).says("needs an ONNX model");
    Probe::of(&onnx::doubler(), "generate", "", "")
        .run(&[hello()])
        .exits(1)
        .says("needs a checkpoint");
}

#[test]
fn a_stage_reads_a_checkpoints_small_files_but_not_its_weights() {
    let probe = Probe::new("look_up", "", &format!("path = {:?}\ndevice = 'cpu'", tiny("llama")));
    let keys = [
        "generation_config.json",
        "model.safetensors",
        "../qwen2/config.json",
        "rayorch.max_tokens",
        "rayorch.device",
    ];
    let settings = std::fs::read_to_string(tiny("llama").join(keys[0])).unwrap();
    assert_eq!(
        json!(probe.ask(&keys.map(|key| json!(["m", key])))),
        json!([[null, settings], [null, null], [null, null], ["4096", null], ["cpu", null]])
    );
}

#[test]
fn workers_get_a_checkpoint_from_the_coordinator() {
    let probe = Probe::new("generate", "", "path = 'm'");
    sharded_llama()
        .iter()
        .for_each(|(name, file)| drop(probe.scratch.write(format!("m/{name}"), file)));
    probe.command(&vec![hello(); 6]);
    run_on_three(&probe.scratch, &["run", "pipeline.toml", "in", "-o", "out"]).exits(0);
    assert_eq!(probe.replies(), vec![reply_of("llama"); 6]);
}

/// `y = x + [0, 9]`, with the weights in a file of their own.
fn split_model() -> Files {
    Files::from([
        ("onnx/model.onnx".into(), onnx::with_external_data("model.data")),
        ("onnx/model.data".into(), [0_f32, 9.].map(f32::to_le_bytes).concat()),
    ])
}

const SPLIT: &str = "file = 'onnx/model.onnx'\nassets = ['onnx/model.data']\nargmax = true";

#[test]
fn external_weights_work_with_argmax_from_the_hub_and_on_workers() {
    let expected =
        [json!([super::integers("y.argmax", &[1], &[1]), super::floats("y.max", &[1], &[5.])])];
    let download = Download::new("compute", split_model(), SPLIT);
    download.run("a", &to_double(), &[]).exits(0);
    assert_eq!(download.probe.replies(), expected);

    let scratch = &download.probe.scratch;
    split_model()
        .iter()
        .for_each(|(name, file)| drop(scratch.write(format!("models/m/{name}"), file)));
    run_on_three(
        scratch,
        &["run", "pipeline.toml", "in", "-o", "out", "--restart", "--models=models"],
    )
    .exits(0);
    assert_eq!(download.probe.replies(), expected);
}

#[test]
fn external_weights_outside_the_models_folder_must_be_declared() {
    let probe = Probe::new("compute", "", "path = 'm/m.onnx'\nargmax = true");
    probe.scratch.write("m/m.onnx", onnx::with_external_data("../other.data"));
    probe.scratch.write("other.data", [0; 8]);
    probe.run(&[to_double()]).exits(1).says("`../other.data`, which is not in its folder");
}

#[test]
fn checksums_pin_the_files_that_sha256_does_not() {
    let files = split_model();
    let [graph, data] = ["onnx/model.onnx", "onnx/model.data"].map(|name| sha256(&files[name]));
    let run = |checksums: &str| {
        let keys = format!("{SPLIT}\nsha256 = '{graph}'\nchecksums = {{ {checksums} }}");
        Download::new("compute", split_model(), &keys).run("a", &to_double(), &[])
    };
    run("").exits(0).says("pins the graph, but not its weights in model.data");
    assert!(
        !run(&format!("'onnx/model.data' = '{data}'")).exits(0).stderr.contains("pins the graph")
    );
    run(&format!("'onnx/model.data' = '{graph}'")).exits(1).says("its SHA-256 is");
    run(&format!("'model.data' = '{data}'")).exits(1).says("`checksums` names `model.data`");

    let keys =
        format!("path = {:?}\nchecksums = {{ 'model.safetensors' = '{data}' }}", tiny("llama"));
    Probe::new("generate", "", &keys)
        .run(&[hello()])
        .exits(1)
        .says("model.safetensors has SHA-256");
}

#[test]
fn a_repository_that_has_both_kinds_is_an_onnx_model() {
    let mut files = files_in(&tiny("llama"));
    files.insert("model.onnx".into(), onnx::doubler());
    let download = Download::new("compute", files, "");
    download.run("a", &to_double(), &[]).exits(0);
    assert_eq!(download.probe.replies(), [super::doubled()]);
}
