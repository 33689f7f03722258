//! Mends the formulas inside a paragraph.

use regex_lite::{Captures, Regex};

pub fn tidy(text: &str) -> String {
    let inlined = regex!(r"(?s)\\\[(.*?)\\\]").replace_all(text, |found: &Captures<'_>| {
        let in_citation = |c: char| c.is_ascii_digit() || c.is_whitespace() || "–-,".contains(c);
        let is_citation = !found[1].is_empty() && found[1].chars().all(in_citation);
        if is_citation { found[0].to_owned() } else { format!(r"\({}\)", &found[1]) }
    });
    let spaced =
        regex!(r"(?s)\\\(.*?\\\)").replace_all(&inlined, |it: &Captures<'_>| spaced(&it[0]));
    let inline = regex!(r"(?s)\\\((.+?)\\\)");
    inline.replace_all(&spaced, |found: &Captures<'_>| blanks_outside(&found[1])).into_owned()
}

/// Separates an operator from a one-letter operand that the model has joined to it: `\timesX`.
fn spaced(formula: &str) -> String {
    let command = regex!(r"\\(cong|to|times|subset|in)([a-zA-Z]+)");
    let spaced = command.replace_all(formula, |found: &Captures<'_>| {
        if found[2].len() > 1 || [r"\top", r"\int", r"\inf"].contains(&&found[0]) {
            found[0].to_owned()
        } else {
            format!(r"\{} {}", &found[1], &found[2])
        }
    });
    spaced.into_owned()
}

/// Writes an inline formula so that any blank to be filled in, `____`, is not read as subscripts.
fn blanks_outside(formula: &str) -> String {
    if !formula.contains("___") {
        return format!(r"\({formula}\)");
    }
    let parts = split_keeping(regex!("_{3,}"), formula).into_iter();
    let parts = parts.filter(|part| !part.trim().is_empty());
    let write = |it: &str| if it.starts_with("___") { it.to_owned() } else { format!(r"\({it}\)") };
    parts.map(write).collect::<Vec<_>>().join(" ")
}

/// Splits `text` before and after each match, and leaves out empty pieces.
pub fn split_keeping<'a>(pattern: &Regex, text: &'a str) -> Vec<&'a str> {
    let cuts = pattern.find_iter(text).flat_map(|found| [found.start(), found.end()]);
    let mut start = 0;
    let pieces = cuts.chain([text.len()]).map(|end| &text[std::mem::replace(&mut start, end)..end]);
    pieces.filter(|piece| !piece.is_empty()).collect()
}
