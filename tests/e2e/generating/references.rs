//! Greedy replies equal those of `transformers`, alone and in mixed batches.

use rayorch_tests::{Finished, Scratch};
use serde_json::{Value, json};

use super::asking::{Asker, expected, request};
use super::{assert_shared_batches, cases, data, run, text};

fn check_tiny(name: &str) {
    let (asker, cases) = (Asker::new(name), cases(name));
    let requests: Vec<_> = cases.iter().map(|case| request(case, json!({}))).collect();
    for batch in [1, 3, 64] {
        let summary = asker.run(&requests, &[&format!("batch={batch}")]).exits(0).json();
        for (index, case) in cases.iter().enumerate() {
            assert_eq!(asker.reply(index), expected(case), "case {index} in batches of {batch}");
        }
        if batch > 1 {
            assert_shared_batches(&summary, "ask");
        }
    }
}

#[test]
fn llama() {
    check_tiny("llama");
}

#[test]
fn qwen2() {
    check_tiny("qwen2");
}

#[test]
fn qwen2_vl() {
    check_tiny("qwen2-vl");
}

#[test]
fn qwen2_5_vl() {
    check_tiny("qwen2.5-vl");
}

#[test]
fn requests_wait_for_rows_when_the_cache_has_too_few() {
    let (asker, cases) = (Asker::new("qwen2.5-vl"), cases("qwen2.5-vl"));
    // Every row gets room for the longest reply that its batch allows. At about 2 MiB for each, the
    // budget holds only a few.
    let roomy = json!(["Hello", {"ask": {"max_tokens": 4000, "presence_penalty": -100}}]);
    let pairs = cases.iter().flat_map(|case| [request(case, json!({})), roomy.clone()]);
    let mut command = asker.command(&pairs.collect::<Vec<_>>(), &["config.loop_tokens=7"]);
    let summary = Finished::from(command.arg("--memory=16MiB").output().unwrap()).exits(0).json();
    assert_shared_batches(&summary, "ask");
    for (index, case) in cases.iter().enumerate() {
        assert_eq!(asker.reply(2 * index), expected(case), "case {index}");
    }
}

/// Each tile takes seconds, so `./x bench models` checks all eight images and this only some.
fn caption(images: &[&str], max_image_tokens: u32) -> Value {
    let (scratch, mut cases) = (Scratch::new(), cases("smolvlm"));
    cases.retain(|case| images.contains(&text(&case["images"][0])));
    images.iter().for_each(|image| scratch.copy(data(image), format!("in/{image}")));
    let settings = [
        "models.vlm.hub=HuggingFaceTB/SmolVLM-256M-Instruct".to_owned(),
        format!("stages.ask.config.prompt={}", cases[0]["prompt"]),
        format!("stages.ask.config.max_tokens={}", cases[0]["max_tokens"]),
        format!("stages.ask.config.max_image_tokens={max_image_tokens}"),
    ];
    let summary = run(&scratch, "images-to-captions", &settings).exits(0).json();
    let rows = scratch.shard_rows("out/captions");
    assert_eq!((rows.len(), cases.len()), (images.len(), images.len()));
    for case in &cases {
        let row = rows.iter().find(|row| row["input"] == case["images"][0]).unwrap();
        assert_eq!(row["value"], expected(case));
    }
    summary
}

#[test]
fn smolvlm_on_a_batch_of_whole_images() {
    let summary = caption(&["images/sign.png", "images/face.png", "images/tree.png"], 64);
    assert_shared_batches(&summary, "ask");
}

#[test]
fn smolvlm_on_an_image_in_tiles() {
    caption(&["images/notice.png"], 5 * 64);
}

#[test]
fn whisper() {
    let (scratch, cases) = (Scratch::new(), cases("whisper"));
    scratch.copy(data("speech"), "in/speech");
    for batch in [1, 5] {
        let settings = [super::speech::TINY, &format!("stages.transcribe.batch={batch}")];
        let summary = run(&scratch, "audio-to-transcripts", &settings).exits(0).json();
        for case in &cases {
            let audio = text(&case["audio"]);
            // The model may put an end beyond the recording, and the stage does not.
            let seconds = (data(audio).metadata().unwrap().len() - 44) as f64 / 32_000.0;
            let segments = case["segments"].as_array().unwrap().iter().map(|it| {
                let end = it["end"].as_f64().unwrap().min((seconds * 1e3).round() / 1e3);
                json!({"start": it["start"], "end": end, "text": expected(it)})
            });
            let transcript = json!({
                "format": 1,
                "language": case["language"],
                "text": expected(case),
                "segments": segments.collect::<Value>(),
            });
            assert_eq!(super::speech::transcript(&scratch, audio), transcript, "batch {batch}");
        }
        if batch > 1 {
            assert_shared_batches(&summary, "transcribe");
        }
    }
}
