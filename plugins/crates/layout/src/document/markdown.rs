//! Writes blocks as GitHub-flavoured Markdown.

use rayorch_page::{Block, Kind, Page};

use super::joining::{Part, flow};
use crate::text::{self, Marker};

/// Writes pages that have been through [`settle`](super::settle). Figure `n` of page `p`, both from
/// 0, links to `p-n.png` in `figure_folder`; with no folder, figures are left out.
pub fn markdown(pages: Vec<Page>, figure_folder: Option<&str>, keep_furniture: bool) -> String {
    let mut out = String::new();
    let mut figures = vec![0; pages.len()];
    let mut in_list = false;
    for part in flow(pages, keep_furniture) {
        let is_item = matches!(&part, Part::Block(_, block) if block.kind == Kind::Item);
        let written = match part {
            Part::Flaw(number, flaw) => format!("<!-- page {number} {flaw} -->"),
            Part::Block(page, block) if block.kind == Kind::Figure => {
                let Some(folder) = figure_folder else { continue };
                figures[page] += 1;
                format!("![]({}/{page}-{}.png)", url_path(folder), figures[page] - 1)
            }
            Part::Block(_, block) => write(&block, in_list),
        };
        if !written.is_empty() {
            let is_tight = out.is_empty() || (in_list && is_item);
            if !is_tight {
                out.push('\n');
            }
            out.extend([written.as_str(), "\n"]);
            in_list = is_item;
        }
    }
    out
}

fn write(block: &Block, in_list: bool) -> String {
    let level = usize::from(block.level.clamp(1, 6));
    match block.kind {
        Kind::Heading => format!("{} {}", "#".repeat(level), inline(&block.text)),
        Kind::Table => table(&block.rows),
        Kind::Code => {
            let longest = block.text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
            let fence = "`".repeat(3.max(longest + 1));
            format!("{fence}\n{}\n{fence}", block.text)
        }
        Kind::Item => {
            let numbered = block.text.starts_with(|c: char| c.is_ascii_digit())
                && matches!(text::marker(&block.text), Some((Marker::Ordinal, _)));
            let indent = "    ".repeat(if in_list { level - 1 } else { 0 });
            format!("{indent}{}{}", if numbered { "" } else { "- " }, inline(&block.text))
        }
        _ => {
            let text = inline(&block.text);
            let is_syntax = text.starts_with(['#', '>', '|', '~'])
                || text.starts_with("+ ")
                || text.starts_with("---");
            if is_syntax { format!("\\{text}") } else { text }
        }
    }
}

fn table(rows: &[Vec<String>]) -> String {
    let width = rows.iter().map(Vec::len).max().unwrap_or(0);
    let line = |row: &Vec<String>| {
        let cell =
            |at: usize| row.get(at).map(|it| inline(it).replace('|', "\\|")).unwrap_or_default();
        format!("| {} |", (0..width).map(cell).collect::<Vec<_>>().join(" | "))
    };
    let mut lines: Vec<String> = rows.iter().map(line).collect();
    if !lines.is_empty() {
        lines.insert(1, format!("|{}", " --- |".repeat(width)));
    }
    lines.join("\n")
}

/// Escapes only what would be read as markup, since the text is for models as much as for viewers.
fn inline(text: &str) -> String {
    let text = without_leaders(text);
    let paired = |mark: char| text.matches(mark).nth(1).is_some();
    let (stars, ticks) = (paired('*'), paired('`'));
    let mut out = String::with_capacity(text.len());
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        let next = chars.peek().copied().unwrap_or(' ');
        let is_markup = match c {
            '*' => stars || out.is_empty(),
            '`' => ticks,
            '_' => {
                !out.ends_with(|c: char| c.is_alphanumeric() || c == '_') && next.is_alphanumeric()
            }
            '<' => next.is_ascii_alphabetic() || matches!(next, '/' | '!' | '?'),
            '\\' => next.is_ascii_punctuation(),
            ']' => next == '(',
            _ => false,
        };
        if is_markup {
            out.push('\\');
        }
        out.push(c);
    }
    out
}

/// Shortens the rows of dots in a table of contents to three.
fn without_leaders(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(start) = rest.find('.') {
        let length = rest[start..].find(|c| c != '.' && c != ' ').unwrap_or(rest.len() - start);
        let (before, run) = (&rest[..start], &rest[start..start + length]);
        out.extend(if run.matches('.').count() > 4 {
            [before.trim_end(), " ... "]
        } else {
            [before, run]
        });
        rest = &rest[start + length..];
    }
    (out + rest).trim().to_owned()
}

fn url_path(path: &str) -> String {
    let encoded = |c: char| match c {
        _ if c.is_alphanumeric() || "-._~/".contains(c) => c.to_string(),
        _ => c.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect(),
    };
    path.chars().map(encoded).collect()
}
