//! `std:ocr` on pages of our own making, with the test copies of PaddleOCR's models.

use rayorch_tests::pdf::{file, stream};
use rayorch_tests::{Finished, Scratch, test_models};
use serde_json::Value;

use super::finish;

const PIPELINE: &str = r#"
format = 1
flow = """
pages = expand(split(pdf))
crops = expand(detect(render(broadcast(pdf, like=pages), pages)))
lines = reduce(recognize(crops))
"""
source = { files = "*.pdf", port = "pdf" }
sinks.lines = { port = "lines", files = "{stem}-{ordinals}.json" }
models.ocr-det = { device = "cpu" }
models.ocr-rec = { device = "cpu", argmax = true }

[stages]
split = { plugin = "std:pdf" }
render = { plugin = "std:pdf" }
detect = { plugin = "std:ocr", models = ["ocr-det", "ocr-rec"] }
recognize = { plugin = "std:ocr", models = ["ocr-rec"], batch = 16 }
"#;

const LINES: [&str; 3] =
    ["Seven herons waited by the weir.", "The ferry left at 10:45 sharp,", "and nobody waved."];

/// One page of 260 by 130 points. `contents` may use the font `/F`.
fn pdf(contents: &str, rotate_degrees: u32) -> Vec<u8> {
    let objects = [
        "<< /Type /Catalog /Pages 2 0 R >>".to_owned(),
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>".to_owned(),
        format!(
            "<< /Type /Page /Parent 2 0 R /MediaBox [0 0 260 130] /Rotate {rotate_degrees} /Contents 4 0 R \
             /Resources << /Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> >> >>"
        ),
        stream(contents),
    ];
    file(&objects)
}

/// In 12 points from x = 40, with baselines 40, 60 and so on from the top.
fn typeset(lines: &[&str]) -> String {
    let shown: Vec<_> = lines.iter().map(|line| format!("({line}) Tj 0 -20 Td")).collect();
    format!("BT /F 12 Tf 40 90 Td {} ET", shown.join(" "))
}

struct Ocr(Scratch);

impl Ocr {
    fn of(documents: impl IntoIterator<Item = (impl std::fmt::Display, Vec<u8>)>) -> Self {
        let scratch = Scratch::new();
        scratch.write("pipeline.toml", PIPELINE);
        for (name, pdf) in documents {
            scratch.write(format!("in/{name}.pdf"), pdf);
        }
        Self(scratch)
    }

    fn run(&self, options: &[&str]) -> Finished {
        let _ = std::fs::remove_dir_all(self.0.path("out"));
        let mut command = self.0.command(&["run", "pipeline.toml", "in", "-o", "out", "--json"]);
        command.args(options);
        finish(command.arg("--models").arg(test_models()).env("RUST_LOG", "stage=debug")).exits(0)
    }

    fn lines(&self, name: impl std::fmt::Display) -> Vec<Value> {
        serde_json::from_str(&self.0.read(&format!("out/{name}-0.json"))).unwrap()
    }

    fn texts(&self, name: impl std::fmt::Display) -> Vec<String> {
        self.lines(name).iter().map(|line| line["text"].as_str().unwrap().to_owned()).collect()
    }
}

fn sides(line: &Value) -> [f32; 4] {
    serde_json::from_value(line["box"].clone()).unwrap()
}

#[test]
fn a_page_turned_any_of_four_ways_gives_the_same_upright_lines() {
    let ocr = Ocr::of([0, 90, 180, 270].map(|degrees| (degrees, pdf(&typeset(&LINES), degrees))));
    ocr.run(&[]);
    for (degrees, turns) in [(0, 0), (90, 3), (180, 2), (270, 1)] {
        assert_eq!(ocr.texts(degrees), LINES, "at {degrees} degrees");
        for (line, baseline) in ocr.lines(degrees).iter().zip([40.0, 60.0, 80.0]) {
            let [left, top, _, bottom] = sides(line);
            assert_eq!(line["turns"], turns);
            let misses = [left - 40.0, top - (baseline - 9.0), bottom - (baseline + 2.0)];
            assert!(misses.iter().all(|miss| miss.abs() < 4.0), "{line}");
        }
    }
}

#[test]
fn a_skewed_page_is_straightened() {
    let (sin, cos) = 6_f32.to_radians().sin_cos();
    let ocr = Ocr::of([(
        "skewed",
        pdf(&format!("{cos} {sin} -{sin} {cos} 10 -15 cm {}", typeset(&LINES)), 0),
    )]);
    ocr.run(&[]);
    assert_eq!(ocr.texts("skewed"), LINES);
    let boxes: Vec<_> = ocr.lines("skewed").iter().map(sides).collect();
    for [left, top, _, bottom] in &boxes {
        assert!((left - boxes[0][0]).abs() < 2.0 && bottom - top < 18.0, "{boxes:?}");
    }
}

#[test]
fn a_label_that_runs_up_the_margin_is_read_and_a_blank_page_has_no_lines() {
    let labelled = format!("{} BT /F 12 Tf 0 1 -1 0 20 35 Tm (Rainfall) Tj ET", typeset(&LINES));
    let ocr = Ocr::of([("labelled", pdf(&labelled, 0)), ("blank", pdf("", 0))]);
    ocr.run(&[]);
    let mut texts = ocr.texts("labelled");
    texts.sort();
    assert_eq!(texts, ["Rainfall", LINES[0], LINES[1], LINES[2]]);
    assert_eq!(ocr.texts("blank"), [""; 0]);
}

#[test]
fn one_model_batch_mixes_two_documents() {
    // Each document has one line, and the two are equally wide.
    let words = ["Order 1834", "Order 4381"];
    let ocr = Ocr::of(words.map(|word| (word, pdf(&typeset(&[word]), 0))));
    // A second core would take the first line rather than stand idle.
    let run = ocr.run(&[
        "--cores=1",
        "--set=stages.detect.config.orient=false",
        "--set=stages.recognize.linger=1m",
    ]);
    let recognize = &run.json()["calls"]["recognize"];
    assert_eq!([&recognize["grains"], &recognize["batches"]], [2, 1]);
    run.says("recognize: reading 2 lines");
    for word in words {
        assert_eq!(ocr.texts(word), [word]);
    }
}

#[test]
fn lines_do_not_depend_on_batching_or_on_who_takes_the_argmax() {
    let short = ["Oak 12", "Oak 21", "A longer line of text", "Oak 48"];
    let ocr = Ocr::of([("a", pdf(&typeset(&LINES), 0)), ("b", pdf(&typeset(&short), 0))]);
    ocr.run(&[]);
    let batched = [ocr.lines("a"), ocr.lines("b")].concat();
    assert_eq!(ocr.texts("b"), short);
    ocr.run(&["--set=stages.recognize.batch=1", "--set=models.ocr-rec.argmax=false"]);
    assert_eq!([ocr.lines("a"), ocr.lines("b")].concat(), batched);
}

#[test]
fn small_print_gets_a_closer_look() {
    let lines = LINES.repeat(3);
    let dense = typeset(&lines).replace("12 Tf 40 90", "8 Tf 40 110").replace("-20 Td", "-9 Td");
    let ocr = Ocr::of([("page", pdf(&dense, 0))]);
    // The model sees this page as it would a sheet ten times as wide and high.
    for pixels in [4000, 8000, 12000] {
        ocr.run(&[&format!("--set=stages.detect.config.pixels={pixels}")]);
        assert_eq!(ocr.texts("page"), lines, "from {pixels} pixels");
    }
    ocr.run(&["--set=stages.detect.config.max_pixels=8000"]);
    assert!(ocr.lines("page").len() < lines.len(), "one look would have been enough");
}

#[test]
fn a_missing_recognition_model_stops_the_built_in_pipeline() {
    let ocr = Ocr::of([("page", pdf(&typeset(&LINES), 0))]);
    ocr.0.write("models/ocr-det.onnx", std::fs::read(test_models().join("ocr-det.onnx")).unwrap());
    let mut command =
        ocr.0.command(&["run", "pdf-to-markdown", "in", "-o", "out", "--models", "models"]);
    command.arg("--set=stages.read.config.ocr=always").env("HF_HUB_OFFLINE", "1");
    finish(&mut command).exits(1).says("model `ocr-rec` is not in").says("ocr-rec/inference.onnx");
}

#[test]
fn an_alphabet_beside_the_model_comes_before_its_metadata() {
    let ocr = Ocr::of([("page", pdf(&typeset(&["nobody waved"]), 0))]);
    for name in ["ocr-det", "ocr-rec"] {
        let weights = std::fs::read(test_models().join(format!("{name}.onnx"))).unwrap();
        ocr.0.write(format!("models/{name}/inference.onnx"), weights);
    }
    // The model has 18,708 characters. Here each is the same one.
    let alphabet = format!("PostProcess:\n  character_dict:\n{}", "  - x\n".repeat(18_708));
    ocr.0.write("models/ocr-rec/inference.yml", alphabet);
    let mut command =
        ocr.0.command(&["run", "pdf-to-markdown", "in", "-o", "out", "--models", "models"]);
    finish(command.arg("--set=stages.read.config.ocr=always").env("HF_HUB_OFFLINE", "1")).exits(0);
    assert_eq!(ocr.0.read("out/page.md").trim(), "xxxxxx xxxxx");
}
