//! Joins the paragraphs and tables that a column or page break has cut.

use rayorch_page::{Block, Kind, Page};

use super::hyphens::Vocabulary;
use crate::{BOLD_RATIO, ratio, text};

/// How many floats and notes may stand between the two parts of a paragraph.
const MAX_INTERRUPTIONS: usize = 12;

pub enum Part {
    /// With the index of its page.
    Block(usize, Block),
    /// The number of a page that needed OCR.
    Unread(u32),
}

pub fn flow(pages: Vec<Page>, keep_furniture: bool) -> Vec<Part> {
    let vocabulary = Vocabulary::of(&pages);
    let mut parts: Vec<Part> = Vec::new();
    for (index, page) in pages.into_iter().enumerate() {
        if page.unread {
            parts.push(Part::Unread(page.number));
        }
        for block in
            page.blocks.into_iter().filter(|it| keep_furniture || it.kind != Kind::Furniture)
        {
            let Some((last_page, start)) = start_of(&mut parts, index, &block) else {
                parts.push(Part::Block(index, block));
                continue;
            };
            text::push_line(&mut start.text, &block.text);
            vocabulary.mend(&mut start.text);
            start.rows.extend(block.rows.into_iter().skip(1));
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
            let same_head =
                earlier.kind == Kind::Table && earlier.rows.first() == block.rows.first();
            return (same_head && *earlier_page < page).then_some((earlier_page, earlier));
        }
        if block.kind != Kind::Text || *earlier_page + 1 < page {
            return None;
        }
        let tolerance = if block.style.scanned || earlier.style.scanned { 1.3 } else { 1.06 };
        match earlier.kind {
            Kind::Text | Kind::Item if ratio(earlier.style.size, block.style.size) < tolerance => {
                let moved = *earlier_page < page
                    || block.rect.top < earlier.rect.top + earlier.rect.height() / 2.0;
                return continues(earlier, block, moved, skipped > 0)
                    .then_some((earlier_page, earlier));
            }
            Kind::Text | Kind::Item if earlier.style.size < block.style.size => {}
            Kind::Figure | Kind::Label | Kind::Caption | Kind::Table | Kind::Furniture => {}
            _ => return None,
        }
    }
    None
}

/// `moved` says that `next` is in another column or on another page.
fn continues(earlier: &Block, next: &Block, moved: bool, interrupted: bool) -> bool {
    if text::ends_sentence(&earlier.text) {
        return false;
    }
    if text::starts_lowercase(&next.text) {
        return earlier.style.open
            || text::ends_in_hyphen(&earlier.text)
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
