//! Other people's PDFs, from a folder beside the checkout.

use std::path::PathBuf;

use rayorch_tests::{Scratch, checkout};

use super::{assert_holds, run};

fn data(folder: &str) -> PathBuf {
    checkout().join("../shared/data").join(folder)
}

/// The one failure of a run, as its input and cause.
fn only_failure(scratch: &Scratch) -> String {
    let failures = scratch.rows("out/failures.jsonl");
    assert_eq!(failures.len(), 1, "{failures:?}");
    format!("{} {}", failures[0]["input"], failures[0]["cause"])
}

#[test]
#[ignore = "needs ../shared"]
fn shared_data_samples_convert_but_for_the_encrypted_one() {
    let scratch = Scratch::new();
    let report = run(&scratch, "pdf-to-markdown", &data("pdf-samples"), &[]).exits(3).json();
    assert_eq!(report["inputs"]["failed"], 1);
    assert_holds(&only_failure(&scratch), "password.pdf\" \"the PDF is encrypted");
    assert_holds(
        &scratch.read("out/026-latex-multicolumn/multicolumn.md"),
        "| Austria | 8.9 | 83,879 |",
    );
    assert_holds(&scratch.read("out/015-arabic/habibi.md"), "حَبيبي");

    let (scratch, folder) = (Scratch::new(), data("pdf-samples/005-libreoffice-writer-password"));
    run(&scratch, "pdf-to-markdown", &folder, &["stages.split.config.password=openpassword"])
        .exits(0);
    assert_holds(&scratch.read("out/libreoffice-writer-password.md"), "Lorem ipsum");
}

#[test]
#[ignore = "needs ../shared"]
fn shared_data_long_documents_convert_but_for_the_corrupt_one() {
    let scratch = Scratch::new();
    let report = run(&scratch, "pdf-to-markdown", &data("throughput"), &[]).exits(3).json();
    assert_eq!(report["inputs"]["done"], 11);
    // That page's compressed stream refers to data from before its own start.
    assert_holds(
        &only_failure(&scratch),
        "failing_pdf_pg9.pdf\" \"the PDF is corrupt: the content of page 9",
    );
    assert_holds(&scratch.read("out/edgar.md"), "| Predecessor | Eadwig |");
}

#[test]
#[ignore = "needs ../shared"]
fn shared_data_scans_give_their_sentence_all_four_ways() {
    for pipeline in ["pdf-to-markdown", "pdf-to-structure"] {
        let scratch = Scratch::new();
        for turn in ["", "_rotated_90", "_rotated_180", "_rotated_270"] {
            let name = format!("ocr_test{turn}.pdf");
            scratch.write(format!("in/{name}"), std::fs::read(data("scans").join(&name)).unwrap());
        }
        run(&scratch, pipeline, &scratch.path("in"), &[]).exits(0);
        let upright = scratch.read("out/ocr_test.md");
        assert_holds(&upright, "bundles PDF document conversion to JSON and Markdown");
        for degrees in [90, 180, 270] {
            assert_eq!(
                scratch.read(&format!("out/ocr_test_rotated_{degrees}.md")),
                upright,
                "{pipeline}"
            );
        }
    }
}
