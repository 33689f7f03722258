//! What is refused, and why. That the graphs compute the right tokens is tested end to end.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::{Error, Model, Precision, Weights, build};

const TINY: [&str; 4] = ["llama", "qwen2", "qwen2-vl", "qwen2.5-vl"];
const NORM: &str = "model.norm.weight";

/// One of the tiny checkpoints, in a form that a test can damage.
#[derive(Clone)]
struct Checkpoint {
    config: Value,
    /// Each file's name, header and bytes of data.
    files: Vec<(String, Value, u64)>,
}

impl Checkpoint {
    fn tiny(name: &str) -> Self {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/data/models/tiny");
        let read = |file: &str| fs::read(folder.join(name).join(file));
        let files = match read("model.safetensors.index.json") {
            Ok(index) => Weights::shards(&index).unwrap(),
            Err(_) => vec!["model.safetensors".to_owned()],
        };
        let files = files.into_iter().map(|file| {
            let bytes = read(&file).unwrap();
            let (prefix, rest) = bytes.split_first_chunk().unwrap();
            let (header, data) = rest.split_at(Weights::header_bytes(&file, *prefix).unwrap());
            (file, serde_json::from_slice(header).unwrap(), data.len() as u64)
        });
        let config = serde_json::from_slice(&read("config.json").unwrap()).unwrap();
        Self { config, files: files.collect() }
    }

    fn config_only(model_type: &str) -> Self {
        Self { config: json!({"model_type": model_type}), files: Vec::new() }
    }

    /// Sets the option at a dotted path.
    fn with(mut self, option: &str, value: Value) -> Self {
        *option.split('.').fold(&mut self.config, |object, key| &mut object[key]) = value;
        self
    }

    fn with_norm(mut self, field: &str, value: Value) -> Self {
        self.files[0].1[NORM][field] = value;
        self
    }

    fn build(&self, precision: Precision) -> Result<Model, Error> {
        let mut weights = Weights::default();
        for (file, header, data_bytes) in &self.files {
            let header = header.to_string();
            weights.add_file(file, header.as_bytes(), 8 + header.len() as u64 + data_bytes)?;
        }
        build(self.config.to_string().as_bytes(), &weights, precision)
    }

    fn refusal(&self) -> Error {
        self.build(Precision::F32).map(drop).unwrap_err()
    }
}

fn checkpoint(name: &str) -> Checkpoint {
    if TINY.contains(&name) { Checkpoint::tiny(name) } else { Checkpoint::config_only(name) }
}

#[test]
fn a_model_has_its_graphs_and_state() {
    let model = checkpoint("qwen2.5-vl").build(Precision::F16).unwrap();
    let graphs: Vec<_> = model.graphs.iter().map(|graph| graph.name).collect();
    assert_eq!(graphs, ["vision", "decoder"]);
    let state: Vec<_> = model.state.iter().map(|state| state.name.as_str()).collect();
    assert_eq!(state, ["0.key", "0.value", "1.key", "1.value"]);
    assert_eq!(model.state[0].row_shape(100), [2, 100, 16]);
    assert_eq!(model.max_tokens, 4096);
}

#[test]
fn every_weight_is_counted_once() {
    for (name, precision) in [("llama", Precision::F32), ("qwen2.5-vl", Precision::F16)] {
        let checkpoint = checkpoint(name);
        let graphs = checkpoint.build(precision).unwrap().graphs;
        let counted: u64 = graphs.iter().map(|graph| graph.weight_bytes).sum();
        assert_eq!(counted, checkpoint.files.iter().map(|file| file.2).sum::<u64>(), "{name}");
    }
}

#[test]
fn another_architecture_is_refused_by_name() {
    assert_eq!(checkpoint("mamba").refusal(), Error::Architecture { name: "mamba".to_owned() });
}

#[test]
fn an_option_that_is_not_implemented_is_refused_by_name() {
    for (name, option, value) in [
        ("llama", "quantization_config", json!({"quant_method": "awq"})),
        ("llama", "rope_scaling.rope_type", json!("yarn")),
        ("llama", "partial_rotary_factor", json!(0.5)),
        ("llama", "hidden_act", json!("relu2")),
        ("qwen2", "use_sliding_window", json!(true)),
        ("qwen2", "layer_types", json!(["full_attention", "sliding_attention"])),
        ("qwen2", "rope_parameters.rope_type", json!("dynamic")),
        ("qwen2-vl", "rope_scaling.type", json!("linear")),
        ("qwen2-vl", "vision_config.in_chans", json!(1)),
        ("qwen2.5-vl", "text_config.rope_parameters.mrope_interleaved", json!(true)),
        ("idefics3", "text_config.model_type", json!("mistral")),
        ("idefics3", "vision_config.num_channels", json!(4)),
        ("whisper", "scale_embedding", json!(true)),
    ] {
        let expected = Error::Unimplemented { option: option.to_owned(), value: value.to_string() };
        assert_eq!(checkpoint(name).with(option, value).refusal(), expected);
    }
}

#[test]
fn an_absurd_option_is_refused_by_name() {
    for (name, key, value) in [
        ("llama", "model_type", Value::Null),
        ("llama", "num_hidden_layers", json!(1_000_000_000)),
        ("llama", "hidden_size", json!(0)),
        ("llama", "vocab_size", json!("many")),
        ("llama", "head_dim", json!(12)),
        ("llama", "rms_norm_eps", json!(-1.0)),
        ("llama", "rope_scaling.high_freq_factor", json!(1.0)),
        ("qwen2", "num_attention_heads", json!(6)),
        ("qwen2", "num_key_value_heads", json!(3)),
        ("qwen2-vl", "rope_scaling.mrope_section", json!([16, 24, 24])),
        ("qwen2-vl", "vision_config", json!(7)),
        ("qwen2.5-vl", "vision_config.window_size", json!(14)),
        ("idefics3", "scale_factor", json!(3)),
        ("whisper", "decoder_attention_heads", json!(5)),
    ] {
        let error = checkpoint(name).with(key, value).refusal();
        assert!(matches!(&error, Error::Invalid { option, .. } if option == key), "{key}: {error}");
    }
}

#[test]
fn no_value_of_any_option_panics() {
    fn options(path: &str, value: &Value) -> Vec<String> {
        let inner = value.as_object().into_iter().flatten().flat_map(|(key, value)| {
            let option = format!("{path}{key}");
            [options(&format!("{option}."), value), vec![option]].concat()
        });
        inner.collect()
    }
    let values = json!([null, -1, 0, 1, 64, 8192, 262144, u64::MAX, 1e300, "", [], [1], {}, true]);
    for checkpoint in TINY.map(Checkpoint::tiny) {
        for option in options("", &checkpoint.config) {
            for value in values.as_array().unwrap() {
                let result = checkpoint.clone().with(&option, value.clone()).build(Precision::F16);
                assert!(!matches!(result, Err(Error::Malformed { .. })), "{option} = {value}");
            }
        }
    }
}

#[test]
fn a_faulty_weight_is_refused_by_name() {
    let missing = |name: &str| Error::MissingWeight { name: name.to_owned() };
    let deeper = checkpoint("llama").with("num_hidden_layers", json!(3));
    assert_eq!(deeper.refusal(), missing("model.layers.2.input_layernorm.weight"));
    let untied = checkpoint("qwen2").with("tie_word_embeddings", json!(false));
    assert_eq!(untied.refusal(), missing("lm_head.weight"));
    assert_eq!(checkpoint("whisper").refusal(), missing("model.encoder.conv1.weight"));

    assert_eq!(
        checkpoint("llama").with_norm("shape", json!([2, 16])).refusal(),
        Error::WeightShape { name: NORM.to_owned(), expected: vec![32], found: vec![2, 16] },
    );
    assert_eq!(
        checkpoint("llama").with_norm("dtype", json!("I32")).refusal(),
        Error::WeightType { name: NORM.to_owned(), found: "I32".to_owned() },
    );
}

#[test]
fn a_damaged_header_is_refused() {
    let mut twice = checkpoint("llama");
    twice.files.push(twice.files[0].clone());
    for (checkpoint, cause) in [
        (checkpoint("llama").with_norm("data_offsets", json!([0, u64::MAX])), "outside the file"),
        (checkpoint("llama").with_norm("data_offsets", json!([128, 0])), "outside the file"),
        (checkpoint("llama").with_norm("data_offsets", json!([0, 64])), "do not fit its shape"),
        (checkpoint("llama").with_norm("shape", json!([-32])), NORM),
        (twice, "is also in model.safetensors"),
    ] {
        let error = checkpoint.refusal().to_string();
        assert!(error.starts_with("model.safetensors is malformed"), "{error}");
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_file_of_another_format_is_refused() {
    let is_malformed = |error| matches!(error, Error::Malformed { .. });
    // The start of a Git LFS pointer, which a clone without LFS has in place of the weights.
    assert!(Weights::header_bytes("model.safetensors", *b"version ").is_err_and(is_malformed));
    assert!(Weights::default().add_file("model.safetensors", b"[]", 10).is_err_and(is_malformed));
    assert!(build(b"[]", &Weights::default(), Precision::F32).is_err_and(is_malformed));
}

#[test]
fn a_shard_must_lie_beside_its_index() {
    for file in ["../a.safetensors", "/a.safetensors", "..\\a.safetensors", "pytorch_model.bin"] {
        let index = json!({"weight_map": {NORM: file}}).to_string();
        assert!(Weights::shards(index.as_bytes()).unwrap_err().to_string().contains(file));
    }
}
