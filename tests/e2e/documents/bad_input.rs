use std::process::Command;

use rayorch_tests::{Scratch, checkout};

use super::pdf::{pdf, text};
use super::{assert_holds, convert, markdown_of, patched, sample};

fn locked(password: &str, words: &str) -> Vec<u8> {
    let script = checkout().join("tests/e2e/documents/locked.py");
    let output = Command::new("python3").arg(script).args([password, words]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    output.stdout
}

/// A sample with bytes overwritten in the middle of its last stream.
fn overwritten(name: &str) -> Vec<u8> {
    let mut bytes = sample(name);
    let end = bytes.windows(9).rposition(|window| window == b"endstream").unwrap();
    bytes[end - 60..end - 40].fill(0x55);
    bytes
}

#[test]
fn each_bad_file_fails_alone_by_name_with_its_cause() {
    let good = sample("two-columns.pdf");
    let two_pages = pdf(&[text(72, 200, "First."), text(72, 200, "Second.")]);
    let cases = [
        ("empty", Vec::new(), "is empty"),
        ("web-page", b"<html>Not found</html>".to_vec(), "not a PDF"),
        ("half", good[..good.len() / 2].to_vec(), "truncated"),
        ("half-updated", [&good[..], b"9 0 obj\n<< /Type /Pa"].concat(), "truncated"),
        ("noise", b"%PDF-1.7\nnothing of use\n%%EOF\n".to_vec(), "corrupt"),
        ("lost-page", patched(two_pages.clone(), "6 0 R", "9 0 R"), "only 1 of its 2 pages"),
        ("lost-content", patched(two_pages, "7 0 R", "9 0 R"), "the content of page 2"),
        ("overwritten", overwritten("two-columns.pdf"), "the content of page 2"),
        (
            "lost-scan",
            patched(sample("scanned.pdf"), "/Scan 5", "/Scan 9"),
            "an image or form of page 1",
        ),
        ("no-pages", pdf(&[""; 0]), "has no pages"),
        ("locked", locked("sesame", "Hidden."), "needs a password"),
    ];
    let scratch = Scratch::new();
    scratch.write("in/good.pdf", &good);
    for (name, bytes, _) in &cases {
        scratch.write(format!("in/{name}.pdf"), bytes);
    }

    let run = convert(&scratch, &[]).exits(3);

    assert_eq!(run.json()["inputs"]["done"], 1);
    assert_eq!(run.json()["inputs"]["failed"], cases.len());
    assert_holds(&scratch.read("out/good.md"), "# How a Tide Mill Works");
    let failures = scratch.rows("out/failures.jsonl");
    for (name, _, cause) in cases {
        let failure = failures.iter().find(|row| row["input"] == format!("{name}.pdf"));
        let failure = failure.unwrap_or_else(|| panic!("{name} is not in {failures:?}"));
        assert_holds(failure["cause"].as_str().unwrap(), cause);
        assert_eq!(failure["attempts"], 1, "{name} was retried");
        assert!(!scratch.path(format!("out/{name}.md")).exists(), "{name} left an output");
    }
}

#[test]
fn a_salvaged_page_is_marked() {
    let markdown =
        markdown_of(overwritten("two-columns.pdf"), &["stages.split.config.salvage=true"]);
    assert_holds(&markdown, "- Scour the pond");
    assert_holds(&markdown, "<!-- page 2 is damaged");
}

#[test]
fn passwords_are_set_once_and_tried_in_turn() {
    let scratch = Scratch::new();
    for (name, password) in [("a", "sesame"), ("b", "1234"), ("c", "other"), ("d", "")] {
        scratch
            .write(format!("in/{name}.pdf"), locked(password, &format!("The secret of {name}.")));
    }

    convert(&scratch, &[r#"stages.split.config.password=["sesame", 1234]"#]).exits(3);

    for name in ["a", "b", "d"] {
        assert_eq!(scratch.read(&format!("out/{name}.md")), format!("The secret of {name}.\n"));
    }
    let failures = scratch.read("out/failures.jsonl");
    assert_holds(&failures, "the password is wrong");
    assert!(!failures.contains("sesame"));
}

#[test]
fn wrong_settings_are_refused_before_anything_runs() {
    let scratch = Scratch::new();
    scratch.write("in/a.pdf", sample("two-columns.pdf"));
    convert(&scratch, &["stages.read.config.ocr=sometimes"]).exits(2).says("always");
    convert(&scratch, &["stages.render.config.dpi=0"]).exits(2).says("`dpi` must be");
    assert!(!scratch.path("out/a.md").exists());
}
