use rayorch_tests::Scratch;

use super::pdf::{coded, pdf};
use super::{assert_holds, convert, markdown_of, patched, sample};

const SENTENCE: &str = "The repairs to the north gate were finished on Tuesday, and the pond now holds its \
                        water through the whole of the ebb.";

#[test]
fn a_scan_is_read_whichever_way_it_is_turned() {
    let turns = ["000", "090", "180", "270"];
    let scratch = Scratch::new();
    for degrees in turns {
        let turned = patched(sample("scanned.pdf"), "/Rotate 000", &format!("/Rotate {degrees}"));
        scratch.write(format!("in/{degrees}.pdf"), turned);
    }
    convert(&scratch, &[]).exits(0);
    for degrees in turns {
        assert_holds(
            &scratch.read(&format!("out/{degrees}.md")),
            &format!("# News from the Mill\n\n{SENTENCE}\n\nWe"),
        );
    }
}

#[test]
fn only_the_stamped_scan_of_a_mixed_document_goes_to_ocr() {
    let scratch = Scratch::new();
    scratch.write("in/a.pdf", sample("mixed.pdf"));
    assert_eq!(convert(&scratch, &[]).exits(0).json()["calls"]["render"]["grains"], 1);
    let markdown = scratch.read("out/a.md");
    assert_holds(
        &markdown,
        "next page.\n\n# Receipt\n\nTwelve sacks of barley arrived dry and in good order.",
    );
    assert_eq!(markdown.matches("Filed under number 0042").count(), 1, "{markdown}");
}

#[test]
fn ocr_always_sets_the_text_layer_aside() {
    let hidden = "BT /Plain 14 Tf 72 600 Td (Printed words) Tj 3 Tr 0 -40 Td (Hidden words) Tj ET";
    assert_holds(&markdown_of(pdf(&[hidden]), &[]), "Hidden words");
    assert_eq!(markdown_of(pdf(&[hidden]), &["stages.read.config.ocr=always"]), "Printed words\n");
}

#[test]
fn ocr_never_marks_the_pages_that_needed_it() {
    let scratch = Scratch::new();
    scratch.write("in/scan.pdf", sample("scanned.pdf"));
    scratch.write(
        "in/garbage.pdf",
        pdf(&[coded("Unknown", 72, 200, "No map from codes to characters")]),
    );
    let run = convert(&scratch, &["stages.read.config.ocr=never"]).exits(0).says("needs OCR");
    assert_eq!(run.json()["calls"]["render"]["grains"], 0);
    for name in ["out/scan.md", "out/garbage.md"] {
        assert_eq!(scratch.read(name), "<!-- page 1 needs OCR, which is off -->\n");
    }
}

#[test]
fn a_picture_with_no_text_is_marked() {
    let grey = "q 400 0 0 400 100 200 cm BI /W 1 /H 1 /BPC 8 /CS /G ID x EI Q";
    assert_eq!(markdown_of(pdf(&[grey]), &[]), "<!-- page 1 has no text that OCR can read -->\n");
}
