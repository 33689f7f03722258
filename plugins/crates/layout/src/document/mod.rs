//! The layout steps that need every page of a document, and the Markdown writer.
//!
//! [`settle`] measures the body text's size and weight, then compares each block with them to mark
//! furniture and headings. It edits the pages in place, and moves no text from one page to another.
//! [`markdown()`] then joins what column and page breaks have split, and writes it.

mod furniture;
mod headings;
mod hyphens;
mod joining;
mod markdown;

use rayorch_page::{Block, Kind, Page};

pub use markdown::markdown;

use crate::median;

/// Marks running headers and footers, gives headings and list items their levels, and resolves the
/// hyphens at line ends.
pub fn settle(pages: &mut [Page]) {
    let body = Body::of(pages);
    furniture::mark(pages, body);
    headings::mark(pages, body);
    pages.iter_mut().for_each(nest_items);
    hyphens::mend(pages);
}

/// The font size and stroke weight of the document's body text.
#[derive(Clone, Copy)]
struct Body {
    size: f32,
    weight: f32,
}

impl Body {
    fn of(pages: &[Page]) -> Self {
        let text = || {
            pages
                .iter()
                .flat_map(|page| &page.blocks)
                .filter(|it| matches!(it.kind, Kind::Text | Kind::Item))
        };
        // Slightly above the median, because long notes and references are smaller than the body.
        let size =
            crate::quantile(text().map(|it| (it.style.size, it.text.len())), 0.6).unwrap_or(10.0);
        let alike =
            text().filter(|it| it.style.weight > 0 && crate::ratio(it.style.size, size) < 1.1);
        let weight =
            median(alike.map(|it| (it.style.weight.into(), it.text.len()))).unwrap_or(f32::MAX);
        Self { size, weight }
    }

    /// Whether `block` is bold compared with the body text.
    fn is_lighter_than(self, block: &Block) -> bool {
        f32::from(block.style.weight) / crate::BOLD_RATIO > self.weight
    }
}

/// Sets each list item's depth from its indentation.
fn nest_items(page: &mut Page) {
    let mut margins: Vec<f32> = Vec::new();
    let mut last_top = f32::MIN;
    for block in &mut page.blocks {
        if block.kind != Kind::Item || block.rect.top < last_top {
            margins.clear();
        }
        last_top = block.rect.top;
        if block.kind == Kind::Item {
            let backward = crate::text::reads_right_to_left([block.text.as_str()]);
            let start = if backward { -block.rect.right } else { block.rect.left };
            margins.retain(|&margin| margin < start - 0.9 * block.style.size);
            margins.push(start);
            block.level = margins.len().min(6) as u8;
        }
    }
}
