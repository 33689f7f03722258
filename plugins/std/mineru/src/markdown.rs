//! Writes a document's blocks as Markdown, with tables in HTML and formulas between dollar signs.

use regex_lite::Captures;
use serde::Deserialize;

use crate::block::{Block, Kind, Page};

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Config {
    /// Keeps running headers, footers, page numbers and text in the margins.
    keep_furniture: bool,
}

pub fn write(config: &Config, pages: &[Page]) -> String {
    let mut parts: Vec<String> = Vec::new();
    // The part that a text marked `merge_prev` continues. Figures and pages may lie between.
    let mut paragraph: Option<usize> = None;
    for page in pages {
        parts.extend(page.flaw.iter().map(|flaw| format!("<!-- page {} {flaw} -->", page.number)));
        for block in &page.blocks {
            let Some(written) = written(config, block) else { continue };
            match paragraph {
                Some(at) if block.merge_prev == Some(true) => join(&mut parts[at], &written),
                _ => {
                    match block.kind {
                        Kind::Text => paragraph = Some(parts.len()),
                        Kind::Title | Kind::DocTitle | Kind::ParagraphTitle => paragraph = None,
                        _ => {}
                    }
                    parts.push(written);
                }
            }
        }
    }
    if parts.is_empty() { String::new() } else { parts.join("\n\n") + "\n" }
}

fn written(config: &Config, block: &Block) -> Option<String> {
    if let Some(file) = &block.file {
        return Some(format!("![]({file})"));
    }
    let content = block.content.as_deref().filter(|content| !content.trim().is_empty())?;
    let text = content.trim();
    Some(match block.kind {
        Kind::Header | Kind::Footer | Kind::PageNumber | Kind::AsideText
            if !config.keep_furniture =>
        {
            return None;
        }
        Kind::Title | Kind::DocTitle => format!("# {}", with_dollars(text).replace('\n', " ")),
        Kind::ParagraphTitle => format!("## {}", with_dollars(text).replace('\n', " ")),
        Kind::Equation => {
            let latex = text.strip_prefix(r"\[").and_then(|rest| rest.strip_suffix(r"\]"));
            format!("$$\n{}\n$$", latex.unwrap_or(text).trim())
        }
        Kind::Code if text.starts_with("```") && text[3..].ends_with("```") => text.to_owned(),
        Kind::Code => {
            let longest = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
            let fence = "`".repeat(3.max(longest + 1));
            format!("{fence}\n{}\n{fence}", content.trim_matches('\n'))
        }
        // These are read line by line, and two spaces keep a line break.
        Kind::Algorithm | Kind::Index => with_dollars(text).replace('\n', "  \n"),
        _ => with_dollars(text),
    })
}

fn with_dollars(text: &str) -> String {
    let inline = regex!(r"(?s)\\\((.+?)\\\)");
    inline.replace_all(text, |found: &Captures<'_>| format!("${}$", found[1].trim())).into_owned()
}

fn join(paragraph: &mut String, more: &str) {
    // Chinese and Japanese put no spaces between words.
    if !more.starts_with(|c| matches!(c, '\u{3000}'..='\u{9fff}' | '\u{ff00}'..='\u{ffef}')) {
        paragraph.push(' ');
    }
    paragraph.push_str(more);
}

pub fn url_path(name: &str) -> String {
    let encoded = |c: char| match c {
        _ if c.is_alphanumeric() || "-._~".contains(c) => c.to_string(),
        _ => c.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect(),
    };
    name.chars().map(encoded).collect()
}
