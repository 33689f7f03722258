//! `pdf-to-embeddings`, with the real model from the hub.

use rayorch_tests::Scratch;
use serde_json::Value;

use super::{arguments, pdf};

/// With OCR off, no model but the embedder is fetched.
fn embed(scratch: &Scratch, settings: &[&str]) -> Vec<Value> {
    let settings = [&["stages.read.config.ocr=never"], settings].concat();
    scratch.run(&arguments("pdf-to-embeddings", &settings)).exits(0);
    scratch.shard_rows("out/chunks")
}

fn vector(rows: &[Value], name: &str) -> Vec<f64> {
    let row = rows.iter().find(|row| row["input"].as_str().unwrap().contains(name)).unwrap();
    serde_json::from_value(row["value"]["embedding"].clone()).unwrap()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn library() -> Scratch {
    let scratch = Scratch::new();
    for (name, line) in [
        ("cat", "The cat slept on the warm windowsill all through the afternoon."),
        ("kitten", "A kitten was napping in the sun by the window after lunch."),
        ("bank", "The central bank raised its rates again to curb inflation."),
        ("numbers", "12.5 13.75 99.1 104.2 7.25 18.0 2200 31.4 15.9 26.5 35.8"),
    ] {
        scratch.write(format!("in/{name}.pdf"), pdf::document(&[&[line]]));
    }
    scratch
}

#[test]
fn like_meanings_lie_close_and_junk_is_set_aside() {
    let scratch = library();
    let rows = embed(&scratch, &[]);
    let [cat, kitten, bank] = ["cat", "kitten", "bank"].map(|name| vector(&rows, name));
    assert_eq!((rows.len(), cat.len()), (3, 384));
    assert!((dot(&cat, &cat) - 1.0).abs() < 1e-6);
    assert!(dot(&cat, &kitten) > 0.5 && dot(&cat, &bank) < 0.2);

    let [rejected] = &scratch.shard_rows("out/rejected")[..] else { panic!("one is junk") };
    assert!(rejected["value"]["reason"].as_str().unwrap().starts_with("min_letters"));
    assert!(rejected["value"]["text"].as_str().unwrap().contains("104.2"));
}

#[test]
fn chunks_cover_a_document_in_order_and_padding_changes_nothing() {
    let sentences: Vec<_> = (0..12)
        .map(|day| {
            format!(
                "On day {day} the travellers walked {}far to the north.",
                "very ".repeat(day % 4)
            )
        })
        .collect();
    let lines: Vec<_> = sentences.iter().map(String::as_str).collect();
    let [alone, padded] = [false, true].map(|pad| {
        let scratch = Scratch::new();
        scratch.write("in/journey.pdf", pdf::document(&[&lines]));
        embed(
            &scratch,
            &["stages.chunk.config.max_tokens=32", &format!("stages.embed.config.pad={pad}")],
        )
    });

    let texts = alone.iter().map(|row| row["value"]["text"].as_str().unwrap());
    assert!(
        texts.flat_map(str::split_whitespace).eq(lines.iter().flat_map(|line| line.split(' ')))
    );
    assert!(alone.len() >= 5 && alone.len() == padded.len());
    for (alone, padded) in alone.chunks(1).zip(padded.chunks(1)) {
        assert!(alone[0]["value"]["tokens"].as_u64().unwrap() <= 32);
        assert!(dot(&vector(alone, "journey"), &vector(padded, "journey")) > 1.0 - 1e-6);
    }
}
