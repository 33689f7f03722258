//! Joins the paragraphs and tables that a column or page break has cut.

use rayorch_page::{Block, Flaw, Kind, Page};

use super::hyphens::Vocabulary;
use crate::{BOLD_RATIO, ratio, text};

/// How far back to look for the first part of a paragraph, in blocks. Figures, tables and footnotes
/// may lie between the two parts.
const MAX_INTERRUPTIONS: usize = 24;

pub enum Part {
    /// A block, and the index of the page on which it ends.
    Block(usize, Block),
    /// A notice that a page was not fully read, and that page's number.
    Flaw(u32, Flaw),
}

/// Flattens the pages into one sequence, appending each continued paragraph or table to its start.
pub fn flow(pages: Vec<Page>, keep_furniture: bool) -> Vec<Part> {
    let vocabulary = Vocabulary::of(&pages);
    let mut parts: Vec<Part> = Vec::new();
    for (index, page) in pages.into_iter().enumerate() {
        parts.extend(page.flaw.map(|flaw| Part::Flaw(page.number, flaw)));
        for block in
            page.blocks.into_iter().filter(|it| keep_furniture || it.kind != Kind::Furniture)
        {
            let Some((last_page, start)) = start_of(&mut parts, index, &block) else {
                parts.push(Part::Block(index, block));
                continue;
            };
            text::push_line(&mut start.text, &block.text);
            vocabulary.mend(&mut start.text);
            let repeats_head = start.rows.first() == block.rows.first();
            start.rows.extend(block.rows.into_iter().skip(repeats_head.into()));
            (*last_page, start.rect, start.style.open) = (index, block.rect, block.style.open);
        }
    }
    parts
}

/// The earlier block that `block` continues.
fn start_of<'a>(
    parts: &'a mut [Part],
    page: usize,
    block: &Block,
) -> Option<(&'a mut usize, &'a mut Block)> {
    for (skipped, part) in parts.iter_mut().rev().take(MAX_INTERRUPTIONS).enumerate() {
        let Part::Block(earlier_page, earlier) = part else { return None };
        if block.kind == Kind::Table {
            return (*earlier_page < page && is_same_table(earlier, block))
                .then_some((earlier_page, earlier));
        }
        if block.kind != Kind::Text {
            return None;
        }
        let tolerance = if block.style.scanned || earlier.style.scanned { 1.3 } else { 1.06 };
        match earlier.kind {
            Kind::Text | Kind::Item if ratio(earlier.style.size, block.style.size) < tolerance => {
                let moved = *earlier_page < page || block.rect.top < earlier.rect.center_y();
                return continues(earlier, block, moved, skipped > 0)
                    .then_some((earlier_page, earlier));
            }
            Kind::Text | Kind::Item | Kind::Formula
                if earlier.style.size < 0.95 * block.style.size => {}
            Kind::Figure | Kind::Label | Kind::Caption | Kind::Table | Kind::Furniture => {}
            _ => return None,
        }
    }
    None
}

/// Whether `next` continues the table `earlier`: it repeats the header row, or it has the same
/// width and columns and its first row holds numbers.
fn is_same_table(earlier: &Block, next: &Block) -> bool {
    let (Some(head), Some(first)) = (earlier.rows.first(), next.rows.first()) else { return false };
    let as_wide =
        head.len() == first.len() && (earlier.rect.width() - next.rect.width()).abs() < 4.0;
    head == first || (as_wide && first.iter().any(|cell| text::is_numeric(cell)))
}

/// Whether `next` continues the paragraph `earlier`. `moved` says that it is in another column or
/// on another page, and `interrupted` that other blocks lie between them.
fn continues(earlier: &Block, next: &Block, moved: bool, interrupted: bool) -> bool {
    if text::ends_sentence(&earlier.text) {
        return false;
    }
    if text::starts_lowercase(&next.text) {
        let aligned = (earlier.rect.left - next.rect.left).abs() < 2.0 * next.style.size;
        return text::ends_in_hyphen(&earlier.text)
            || (earlier.style.open && (moved || aligned))
            || (moved && earlier.style.lines > 1);
    }
    let weights = [earlier, next].map(|block| f32::from(block.style.weight.max(1)));
    moved
        && earlier.style.open
        && earlier.style.lines > 1
        && !next.style.indented
        && (next.style.lines > 1 || (!interrupted && text::ends_sentence(&next.text)))
        && ratio(weights[0], weights[1]) < BOLD_RATIO
}
