//! What the stages give to PaddlePaddle's models, and how they read the answers.

use std::collections::BTreeSet;
use std::os::unix::fs::symlink;

use rayorch_tests::pdf::{file, stream};
use rayorch_tests::{Finished, Scratch, checkout, test_models};
use serde_json::{Value, json};

use super::finish;
use super::onnx::{F32, Graph};

/// The classes of PP-DocLayoutV3 that the stand-in below gives.
const LABELS: &str = "label_list:\n- text\n- doc_title\n- inline_formula\n- number\n- table\n";

/// A red page of 400 by 200 points with a title, a line of text and a number, all in one size.
fn red_page() -> Scratch {
    let text = "(Tides) Tj 0 -60 Td (The mill ran twice a day.) Tj 300 -92 Td (7) Tj";
    let objects = [
        "<< /Type /Catalog /Pages 2 0 R >>".to_owned(),
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>".to_owned(),
        "<< /Type /Page /Parent 2 0 R /MediaBox [0 0 400 200] /Contents 4 0 R /Resources \
         << /Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> >> >>"
            .to_owned(),
        stream(&format!("1 0 0 rg 0 0 400 200 re f 0 g BT /F 12 Tf 40 160 Td {text} ET")),
    ];
    let scratch = Scratch::new();
    scratch.write("in/a.pdf", file(&objects));
    scratch
}

/// Starts a graph in which `colour` is the mean of each plane of the input `image`.
fn seeing_colour() -> Graph {
    let graph = Graph::new().input("image", F32).node("GlobalAveragePool", &["image"], "means");
    graph.node("Flatten", &["means"], "colour")
}

/// Has the inputs and first output of PP-DocLayoutV3. Each of `rows` is a class, a score, and a box
/// in fractions of the page. The score is multiplied by the mean of the first plane.
fn doc_layout(rows: &[[f32; 6]]) -> Vec<u8> {
    let rows: Vec<_> = rows.iter().flat_map(|row| row.iter().copied().chain([0.0])).collect();
    let ones_at = |places: &[usize], length| {
        Vec::from_iter((0..length).map(|place| f32::from(places.contains(&place))))
    };
    let graph = seeing_colour()
        .input("im_shape", F32)
        .input("scale_factor", F32)
        .floats("rows", &[rows.len() as i64 / 7, 7], &rows)
        .floats("to_class", &[1, 7], &ones_at(&[0], 7))
        .floats("to_score", &[3, 7], &ones_at(&[1], 21))
        .floats("to_box", &[2, 7], &ones_at(&[3, 5, 7 + 2, 7 + 4], 14))
        .node("Div", &["im_shape", "scale_factor"], "height_and_width")
        .node("MatMul", &["height_and_width", "to_box"], "box")
        .node("MatMul", &["colour", "to_score"], "score")
        .node("Sum", &["to_class", "score", "box"], "factors")
        .node("Mul", &["rows", "factors"], "fetch_name_0");
    graph.output("fetch_name_0", F32).model(13)
}

fn structure(scratch: &Scratch, options: &[&str]) -> Finished {
    let mut command = scratch.command(&["run", "pdf-to-structure", "in", "-o", "out", "--restart"]);
    finish(command.args(options).env("HF_HUB_OFFLINE", "1").env("HF_HUB_CACHE", scratch.path("hf")))
}

fn first_page(scratch: &Scratch) -> Value {
    serde_json::from_str::<Value>(&scratch.read("out/a.json")).unwrap()["pages"][0].clone()
}

#[test]
fn pp_doclayout_gets_plain_rgb_and_its_boxes_and_classes_are_understood() {
    let scratch = red_page();
    let model = doc_layout(&[
        [2.0, 0.99, 0.09, 0.44, 0.2, 0.52],
        [0.0, 0.9, 0.09, 0.44, 0.6, 0.52],
        [1.0, 0.8, 0.09, 0.14, 0.3, 0.22],
        [3.0, 0.7, 0.84, 0.9, 0.9, 0.98],
        [4.0, 0.4, 0.0, 0.6, 0.5, 0.8],
        [-1.0, 1.0, 0.0, 0.0, 1.0, 1.0],
    ]);
    scratch.write("models/layout/inference.onnx", model);
    structure(&scratch, &["--models", "models"]).exits(3);
    assert!(scratch.read("out/failures.jsonl").contains("needs the asset inference.yml"));

    // No table model is there, so the run would stop if the unlikely table were believed.
    scratch.write("models/layout/inference.yml", LABELS);
    structure(&scratch, &["--models", "models"]).exits(0);
    let page = first_page(&scratch);
    let blocks = page["blocks"].as_array().unwrap().iter();
    assert_eq!(
        Value::from_iter(blocks.map(|block| json!([block["kind"], block["text"]]))),
        json!([["heading", "Tides"], ["text", "The mill ran twice a day."], ["furniture", "7"]])
    );
}

#[test]
fn the_layout_model_comes_from_the_hub_unless_a_file_is_named() {
    let scratch = red_page();
    structure(&scratch, &[]).exits(1).says("PaddlePaddle/PP-DocLayoutV3_onnx");
    let path = format!("--set=models.layout.path={}", test_models().join("layout.onnx").display());
    structure(&scratch, &[&path]).exits(0);
    assert!(scratch.read("out/a.md").contains("The mill ran twice a day."));
}

#[test]
fn the_orientation_model_gets_red_in_its_first_plane() {
    let scratch = red_page();
    let upside_down_if_red = [0.0, 0.0, 1.0, 0.0].into_iter().chain([0.0; 8]).collect::<Vec<_>>();
    let graph = seeing_colour().floats("weights", &[3, 4], &upside_down_if_red);
    let graph = graph.node("MatMul", &["colour", "weights"], "scores").output("scores", F32);
    scratch.write("models/orientation.onnx", graph.model(13));
    for name in ["layout.onnx", "table.onnx", "ocr-det.onnx", "ocr-rec.onnx"] {
        symlink(test_models().join(name), scratch.path("models").join(name)).unwrap();
    }
    structure(&scratch, &["--models", "models", "--set=stages.read.config.ocr=always"]).exits(0);
    assert_eq!(first_page(&scratch)["turns"], 2);
}

#[test]
fn ocr_reads_the_same_in_a_gpus_buckets() {
    let scratch = Scratch::new();
    scratch.copy(checkout().join("examples/pdfs/scanned.pdf"), "in/a.pdf");
    let read = |buckets: bool| {
        let mut command =
            scratch.command(&["run", "pdf-to-markdown", "in", "-o", "out", "--restart"]);
        for stage in ["detect", "recognize"] {
            command.arg(format!("--set=stages.{stage}.config.buckets={buckets}"));
        }
        command.arg("--models").arg(test_models()).env("RUST_LOG", "stage=debug");
        (finish(&mut command).exits(0).stderr, scratch.read("out/a.md"))
    };
    let ((_, tight), (log, padded)) = (read(false), read(true));
    assert_eq!(padded, tight);

    let sizes_after = |start| {
        let rests = log.lines().filter_map(move |line| Some(line.split_once(start)?.1));
        BTreeSet::from_iter(rests.flat_map(str::split_whitespace).flat_map(str::parse::<usize>))
    };
    assert_eq!(sizes_after("finding lines in "), BTreeSet::from([1024, 1536]));
    let of_lines = sizes_after("reading ");
    assert!(of_lines.len() > 1 && of_lines.iter().all(|size| size.is_power_of_two()), "{log}");
}
