//! The pages on running pipelines.

use std::net::UdpSocket;

use rayorch_tests::process::Background;
use rayorch_tests::{Finished, Scratch, checkout, test_models};

use super::page::{Page, overlay, shell, type_in};
use crate::media::footage::three_scenes;
use crate::media::mineru::{layout, task};
use crate::media::server::{Reply, Server};

const MARKDOWN: &str = "out/tides.md";

/// A folder `papers` with one PDF that needs no OCR, and a folder `models`.
fn papers() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(checkout().join("examples/pdfs/two-columns.pdf"), "papers/tides.pdf");
    std::os::unix::fs::symlink(test_models(), scratch.path("models")).unwrap();
    scratch
}

fn built_in(name: &str) -> String {
    Page::open(&format!("plugins/pipelines/{name}.toml")).text
}

#[track_caller]
fn assert_converted(scratch: &Scratch, file: &str) {
    assert!(scratch.read(file).contains("Tide Mill"), "{}", scratch.read(file));
}

#[track_caller]
fn run(scratch: &Scratch, pipeline: &str, input: &str) {
    scratch.write("mine.toml", pipeline);
    type_in(
        scratch,
        &format!("rayorch-host run mine.toml {input} -o mine --restart --models models"),
    );
}

#[test]
fn the_readme() {
    let (page, scratch) = (Page::open("README.md").replace("target/release/", ""), papers());
    page.follow(&scratch);
    assert_converted(&scratch, MARKDOWN);

    let ([flow], pipeline) = (page.blocks("text"), built_in("pdf-to-markdown"));
    assert!(pipeline.contains(&flow), "the README's flow is not that of pdf-to-markdown");
}

#[test]
fn a_whole_pipeline() {
    let ([pipeline], scratch) = (Page::open("docs/pipelines.md").blocks("toml"), papers());
    scratch.copy(checkout().join("examples/pdfs/scanned.pdf"), "papers/scan.pdf");
    run(&scratch, &pipeline, "papers");
    assert_eq!(scratch.shard_rows("mine/scans")[0]["input"], "scan.pdf");
}

#[test]
fn pdfs() {
    let scratch = papers();
    Page::open("docs/pdf.md")
        .replace("structure/\n", "structure/ --models models\n")
        .follow(&scratch);
    for file in [MARKDOWN, "illustrated/tides.md", "structure/tides.json"] {
        assert_converted(&scratch, file);
    }
}

#[test]
fn checkpoints() {
    let scratch = papers();
    Page::open("docs/failures.md").follow(&scratch);
    assert_converted(&scratch, MARKDOWN);
}

#[test]
fn observing() {
    let scratch = papers();
    type_in(&scratch, "rayorch-host run pdf-to-markdown papers -o out");
    Page::open("docs/observing.md")
        .replace("--ui 8080", "--ui 0")
        .follow(&scratch)
        .says("the live report is at");
    assert!(scratch.read("tuesday.html").contains("assemble"));
}

#[test]
fn models() {
    let (page, scratch) = (Page::open("docs/models.md"), papers());
    assert!(page.follow(&scratch).stdout.contains("ONNX Runtime"));
    let [model] = page.blocks("toml");
    run(&scratch, &overlay(&built_in("pdf-to-markdown"), &model), "papers");
    assert_converted(&scratch, "mine/tides.md");
}

#[test]
fn gpus() {
    let report = Page::open("docs/gpus.md").follow(&Scratch::new()).stdout;
    assert!(report.contains("self-test  passed"), "{report}");
}

#[test]
fn embeddings() {
    let ([command], scratch) = (Page::open("docs/embeddings.md").blocks("sh"), papers());
    Finished::from(shell(&scratch, &command).env_remove("HF_HUB_OFFLINE").output().unwrap())
        .exits(0);
    assert_eq!(
        scratch.shard_rows("out/chunks")[0]["value"]["embedding"].as_array().unwrap().len(),
        384
    );
}

#[test]
fn generating() {
    let (page, scratch) = (Page::open("docs/generating.md"), Scratch::new());
    let ([command], [stage]) = (page.blocks("sh"), page.blocks("toml"));
    scratch.copy(crate::generating::data("images/face.png"), "photos/a/b.png");
    Finished::from(shell(&scratch, &command).env_remove("HF_HUB_OFFLINE").output().unwrap())
        .exits(0);
    assert_eq!(scratch.shard_rows("out/captions")[0]["value"], "A smiley face.");

    scratch.copy(crate::generating::data("tiny/qwen2-vl"), "models/vlm");
    run(&scratch, &overlay(&built_in("images-to-captions"), &stage), "photos");
    assert!(scratch.shard_rows("mine/captions")[0]["value"].is_string());
}

#[test]
fn speech() {
    let (page, scratch) = (Page::open("docs/speech.md"), Scratch::new());
    let ([command], [shown], [flow]) =
        (page.blocks("sh"), page.blocks("json"), page.blocks("text"));
    scratch.copy(crate::generating::data("speech/thanks.wav"), "recordings/a/b.wav");
    Finished::from(shell(&scratch, &command).env_remove("HF_HUB_OFFLINE").output().unwrap())
        .exits(0);
    let parse = |json: &str| serde_json::from_str::<serde_json::Value>(json).unwrap();
    assert_eq!(parse(&scratch.read("out/a/b.json")), parse(&shown));
    assert!(built_in("audio-to-transcripts").contains(&flow));
}

#[test]
fn video() {
    let page = Page::open("docs/video.md").replace("videos/ -o out", "in/ -o out --models models");
    let scratch = Scratch::new();
    three_scenes(&scratch, "in/a.mp4", "");
    scratch.copy(test_models().join("orientation.onnx"), "models/image.onnx");
    page.follow(&scratch);
    assert!(scratch.read("out/a.json").contains("labels"));

    let [saving] = page.blocks("toml");
    let flow =
        built_in("video-to-clips").replace("\nlabelled ", "\njpeg = encode(frames)\nlabelled ");
    run(&scratch, &overlay(&flow, &saving), "in");
    assert!(scratch.path("mine/a.frames/2-3.jpg").exists());
}

#[test]
fn served_models() {
    let server = Server::start(|_, _| Reply::text("a page"));
    let page = Page::open("docs/served-models.md")
        .replace(
            "papers/ -o out\n",
            format!("papers/ -o first --set stages.ask.config.url=http://{}\n", server.address()),
        )
        .replace("gpu-7:8000", server.address())
        .replace("gpu-7:8001", server.address())
        .replace("gpu-7", server.address().ip());
    let scratch = papers();
    page.follow(&scratch);
    assert!(
        scratch.read("first/tides.md").starts_with("a page")
            && scratch.read(MARKDOWN).starts_with("a page")
    );
}

#[test]
fn mineru() {
    let server = Server::start(|_, request| match task(request) {
        "Layout" => layout(&[("title", "0 0 500 50", "<|rotate_up|>")]),
        _ => Reply::text("Tide Mill"),
    });
    let url = format!("--set stages.ask.config.url=http://{}", server.address());
    let page = Page::open("docs/mineru.md")
        .replace("-o out", "-o out --models tiny --set stages.ask.config.max_tokens=8")
        .replace("-o served", format!("-o served {url}"));
    let scratch = papers();
    scratch.copy(crate::generating::data("tiny/qwen2-vl"), "tiny/vlm");
    page.follow(&scratch);
    assert!(scratch.read(MARKDOWN).starts_with("<!-- page 1 got a layout with no blocks"));
    assert_converted(&scratch, "served/tides.md");
}

#[test]
fn sources_and_sinks() {
    let [parquet, manifest] = Page::open("docs/sources-and-sinks.md").blocks("toml");
    let scratch = papers();
    scratch.write("list/files.csv", "URL,Licence\n../papers/tides.pdf,CC0\n");
    let base = r#"format = 1
        flow = "pages = split(pdf)"
        stages.split.plugin = "std:pdf"
        sinks = { pages.jsonl = "pages.jsonl", licence.jsonl = "licences.jsonl" }"#;
    run(&scratch, &overlay(base, &manifest), "list");
    assert_eq!(scratch.rows("mine/licences.jsonl")[0]["value"], "CC0");

    // A sink's rows have the columns `input` and `value`, so these Ports read its own output.
    let base = "format = 1\nflow = ''\nsource = { csv = '*.csv', port = 'row' }\nsinks.row.parquet = 'rows.parquet'";
    run(&scratch, base, "list");
    scratch.copy(scratch.path("mine/rows.parquet"), "table/rows.parquet");
    let parquet = parquet.replace("\"body\"", "\"input\"").replace("meta.id", "value.licence");
    let base =
        "format = 1\nflow = 'vectors, _ = quality(text)'\nstages.quality.plugin = 'std:text'";
    run(&scratch, &overlay(base, &parquet), "table");
    assert!(scratch.path("mine/vectors/00000.parquet").exists());
}

#[test]
fn a_second_node() {
    let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let page = Page::open("docs/clusters.md")
        .replace("0.0.0.0:7400", address)
        .replace("head-node:7400", address);
    let [script] = page.blocks("sh");
    let [export, coordinate, work] =
        *script.lines().filter(|line| !line.is_empty()).collect::<Vec<_>>()
    else {
        panic!("{script}");
    };
    let (scratch, elsewhere) = (papers(), Scratch::new());
    let token = type_in(&scratch, &format!("{export}\nprintf $RAYORCH_TOKEN")).stdout;
    let start = |scratch, line| {
        Background::start(shell(scratch, &format!("exec {line}")).env("RAYORCH_TOKEN", &token))
    };
    let coordinator = start(&scratch, coordinate);
    rayorch_tests::process::wait_until("it listens", || {
        coordinator.stderr().contains("listening on")
    });
    start(&elsewhere, work).finish().exits(0);
    coordinator.finish().exits(0);
    assert_converted(&scratch, MARKDOWN);
}
