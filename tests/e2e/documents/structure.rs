use std::path::Path;

use rayorch_tests::Scratch;
use serde_json::{Value, json};

use super::{assert_holds, markdown_of, patched, run, sample};

fn structure_of(pdf: Vec<u8>) -> (Value, String, Value) {
    let scratch = Scratch::new();
    scratch.write("in/a.pdf", pdf);
    let report = run(&scratch, "pdf-to-structure", Path::new("in"), &[]).exits(0).json();
    (
        serde_json::from_str(&scratch.read("out/a.json")).unwrap(),
        scratch.read("out/a.md"),
        report["calls"].clone(),
    )
}

#[test]
fn blocks_have_kinds_and_boxes_and_no_word_is_lost() {
    let (structure, markdown, calls) = structure_of(sample("two-columns.pdf"));

    assert_eq!(structure["format"], 1);
    let find = |page: usize, kind: &str| {
        let blocks = structure["pages"][page]["blocks"].as_array().unwrap();
        blocks
            .iter()
            .find(|block| block["kind"] == kind)
            .unwrap_or_else(|| panic!("no {kind} in {structure}"))
    };
    let title = find(0, "heading");
    assert_eq!(title["text"], "How a Tide Mill Works");
    let side = |at: usize| title["box"][at].as_f64().unwrap();
    assert!((side(0) - 72.0).abs() < 2.0 && side(1) < 100.0 && side(3) > 110.0, "{title}");
    assert_eq!(find(1, "table")["rows"][1], json!(["Spring", "4.2", "5.5", "610"]));
    assert_eq!(calls["table"]["grains"], 1);
    assert_eq!(calls["detect"]["grains"], 0);

    let words = |text: &str| {
        text.split_whitespace().filter(|it| !it.starts_with('#')).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(words(&markdown), words(&markdown_of(sample("two-columns.pdf"), &[])));
}

#[test]
fn a_turned_scan_is_set_upright_and_its_regions_go_to_ocr() {
    let (structure, markdown, calls) =
        structure_of(patched(sample("scanned.pdf"), "/Rotate 000", "/Rotate 090"));
    assert_eq!(structure["pages"][0]["turns"], 3);
    assert_eq!(structure["pages"][0]["width"], 612.0);
    assert_eq!(calls["recognize"]["grains"], 5);
    assert_holds(
        &markdown,
        "# News from the Mill\n\nThe repairs to the north gate were finished on Tuesday",
    );
}
