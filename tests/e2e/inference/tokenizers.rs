//! Tokenizers and chat templates, against what Python's `tokenizers` and `transformers` gave.

use rayorch_tests::{Scratch, checkout};
use serde_json::{Value, json};

use super::checkpoints::{references, tiny};
use super::onnx::{F32, Graph, I64};
use super::{Probe, assert_holds};

/// A WordPiece, a BPE and a Unigram tokenizer, each with its cases.
fn recorded() -> Vec<Value> {
    serde_json::from_slice(&std::fs::read(checkout().join("tests/data/tokens.json")).unwrap())
        .unwrap()
}

/// A model table for a repository's tokenizer alone. No stage here loads the `file`.
fn keys(tokenizer: &Value) -> String {
    let [hub, revision] = [&tokenizer["hub"], &tokenizer["revision"]];
    format!(
        "hub = {hub}\nrevision = {revision}\nfile = 'tokenizer.json'\nassets = ['tokenizer.json']"
    )
}

#[test]
fn each_kind_of_tokenizer_gives_the_recorded_ids_offsets_and_text() {
    for tokenizer in recorded() {
        let cases = tokenizer["cases"].as_array().unwrap();
        let part = |name: &str| Vec::from_iter(cases.iter().map(|case| case[name].clone()));
        assert_eq!(
            Probe::new("tokenize", "", &keys(&tokenizer)).ask(&part("request")),
            part("reply")
        );
    }
}

fn text_stage(stage: &str, flow: &str, config: &str, model: &str, text: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/rows.jsonl", json!({ "text": text }).to_string());
    scratch.write(
        "pipeline.toml",
        format!(
            "format = 1\nflow = 'result = {flow}'\n\
             [source]\njsonl = '*.jsonl'\nports = {{ text = 'text' }}\n\
             [sinks.rows]\nport = 'result'\njsonl = 'rows/{{shard}}.jsonl'\n\
             [stages.{stage}]\nplugin = 'std:text'\nmodels = ['embedder']\nconfig = {{ {config} }}\n\
             [models.embedder]\n{model}\n"
        ),
    );
    scratch
}

const RUN: [&str; 5] = ["run", "pipeline.toml", "in", "-o", "out"];

#[test]
fn embed_gives_a_model_its_own_start_and_end_tokens() {
    let mpnet = &recorded()[0];
    let options = rayorch_inference::ModelOptions {
        cache_dir: rayorch_inference::cache_dir(),
        folder: None,
        base_dir: ".".into(),
        cores: 1,
    };
    let spec = toml::from_str(&keys(mpnet)).unwrap();
    let tokenizer =
        rayorch_inference::Models::new(options).declare("m", spec).files().unwrap().weights;
    // The "embedding" of this model is the list of ids that it was given.
    let table: Vec<f32> = (0..40_000_u16).map(f32::from).collect();
    let echo = Graph::new().input("input_ids", I64).floats("table", &[40_000], &table);
    let echo = echo.node("Gather", &["table", "input_ids"], "ids").output("ids", F32).model(13);

    for (case, config, repeats) in [(0, "", 1), (4, ", max_tokens = 6", 100_000)] {
        let case = &mpnet["cases"][case];
        let text = case["request"]["text"].as_str().unwrap().repeat(repeats);
        let (config, model) =
            (format!("normalize = false{config}"), "path = 'm.onnx'\nassets = ['tokenizer.json']");
        let scratch = text_stage("embed", "embed(text)", &config, model, &text);
        scratch.write("m.onnx", &echo);
        scratch.write("tokenizer.json", std::fs::read(&tokenizer).unwrap());
        let run = scratch.run(&RUN).exits(0);
        assert_eq!(run.stderr.contains("only its start is embedded"), repeats > 1);
        let numbers =
            |list: &Value| Vec::from_iter(list.as_array().unwrap().iter().map(Value::as_f64));
        let embedding = &scratch.shard_rows("out/rows")[0]["value"]["embedding"];
        assert_eq!(numbers(embedding), numbers(&case["reply"]["ids"]));
    }
}

#[test]
fn chunks_fit_and_lose_nothing_with_each_kind_of_tokenizer() {
    let text = "# Naïve\n\nThe owners’ cat, 猫, slept.  Unbelievably so!\n".repeat(5)
        + &"x7Qz🐈".repeat(40);
    for tokenizer in recorded() {
        let scratch =
            text_stage("chunk", "expand(chunk(text))", "max_tokens = 24", &keys(&tokenizer), &text);
        scratch.run(&RUN).exits(0);
        let rows = scratch.shard_rows("out/rows");
        let texts: Vec<_> = rows.iter().map(|row| row["value"]["text"].as_str().unwrap()).collect();
        let visible = |text: &str| text.split_whitespace().collect::<String>();
        assert_eq!(visible(&texts.concat()), visible(&text));

        let requests =
            Vec::from_iter(texts.iter().map(|text| json!({"text": text, "special_tokens": true})));
        for (row, reply) in
            rows.iter().zip(Probe::new("tokenize", "", &keys(&tokenizer)).ask(&requests))
        {
            let tokens = reply["ids"].as_array().unwrap().len();
            assert!(tokens <= 24 && row["value"]["tokens"] == tokens, "{tokens} tokens in {row}");
        }
    }
}

/// `llama` without its weights, which none of this needs.
fn without_weights(stage: &str) -> Probe {
    let probe = Probe::new(stage, "", "path = 'm'");
    probe.scratch.copy(tiny("llama"), "m");
    std::fs::remove_file(probe.scratch.path("m/model.safetensors")).unwrap();
    probe
}

fn failure(probe: &Probe, request: Value) -> String {
    probe.run(&[request]).exits(3);
    probe.scratch.read("out/failures.jsonl")
}

#[test]
fn too_much_text_fails_its_input_and_a_bad_tokenizer_stops_the_run() {
    let probe = without_weights("tokenize");
    let request = |times| json!({"text": "a", "times": times, "special_tokens": true});
    assert_holds(failure(&probe, request(5 << 20)), &["the most at one time is 4"]);
    probe.scratch.write("m/tokenizer.json", "{}");
    probe.run(&[request(1)]).exits(1).says("tokenizer.json is unusable");
    std::fs::remove_file(probe.scratch.path("m/tokenizer.json")).unwrap();
    probe.run(&[request(1)]).exits(1).says("model `m`: it has no tokenizer.json");

    let asked = [["m", "<|im_end|>"], ["m", "no such token"], ["other", "<|im_end|>"]];
    let ids = without_weights("token_id").ask(&asked.map(|it| json!(it)));
    assert_eq!(json!(ids), json!([187, null, null]));
}

fn user(text: &Value) -> Value {
    json!(json!([{"role": "user", "content": text}]).to_string())
}

#[test]
fn a_template_in_either_place_gives_the_prompts_of_transformers() {
    for name in ["llama", "qwen2"] {
        let (cases, probe) =
            (references(name), Probe::new("chat", "", &format!("path = {:?}", tiny(name))));
        let replies = probe.ask(&Vec::from_iter(cases.iter().map(|case| user(&case["prompt"]))));
        assert!(replies.iter().map(|it| &it["ids"]).eq(cases.iter().map(|it| &it["prompt_ids"])));
    }
}

#[test]
fn templates_have_pythons_methods_and_the_settings_of_transformers() {
    let probe = without_weights("chat");
    let rendered = || probe.ask(&[user(&json!(" <é> b "))])[0]["text"].clone();
    let named = json!([{"name": "tool_use", "template": "no"}, {"name": "default", "template": "{{ bos_token }}"}]);
    let settings = json!({"bos_token": {"content": "<s>"}, "chat_template": named});
    probe.scratch.write("m/tokenizer_config.json", settings.to_string());
    assert_eq!(rendered(), "<s>");

    let template = "{{ messages | tojson }} {{ tools is none }}";
    probe.scratch.write("m/chat_template.json", json!({ "chat_template": template }).to_string());
    assert_eq!(rendered(), r#"[{"role": "user", "content": " <é> b "}] True"#);

    probe.scratch.write(
        "m/chat_template.jinja",
        "{% for message in messages %}\n  {%- generation %}\n\
         {{ message.content.strip().split(' ')[-1].upper() }}\n  {% endgeneration %}\n\
         {% break %}{% endfor %}{% if add_generation_prompt %}:{% endif %}\n",
    );
    assert_eq!(rendered(), "B\n:");
}

#[test]
fn a_template_can_refuse_messages_but_cannot_run_away() {
    let probe = without_weights("chat");
    assert_holds(failure(&probe, json!("{}")), &["not a JSON list"]);
    for (template, expected) in [
        ("{{ raise_exception('roles must alternate') }}", "roles must alternate"),
        ("{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}", "fuel"),
        (
            "{% set n = namespace(s='x') %}{% for a in range(60) %}{% set n.s = n.s ~ n.s %}{% endfor %}",
            "fuel",
        ),
        ("{% macro again() %}{{ again() }}{% endmacro %}{{ again() }}", "recursion"),
    ] {
        probe.scratch.write("m/chat_template.jinja", template);
        assert_holds(failure(&probe, user(&json!("hello"))), &[expected]);
    }
    probe.scratch.write("m/chat_template.jinja", "{% if %}");
    probe.run(&[user(&json!("hello"))]).exits(1).says("its chat template is unusable");
    for name in ["m/chat_template.jinja", "m/tokenizer_config.json"] {
        std::fs::remove_file(probe.scratch.path(name)).unwrap();
    }
    probe.run(&[user(&json!("hello"))]).exits(1).says("it has no chat template");
}
