//! Finds the paragraphs, tables and reading order of a page, and writes Markdown.
//!
//! A document passes through three functions:
//!
//! 1. [`compose`] turns the words of one page into blocks. It needs no other page, so pages run in
//!    parallel.
//! 2. [`settle`] takes all the pages, and makes the decisions that need them: running headers and
//!    footers, heading levels, and hyphens at line ends.
//! 3. [`markdown`] joins paragraphs across columns and pages, and writes the result.
//!
//! Everything is a rule on positions, sizes and characters; no model runs here. Most distances are
//! in *ems* (multiples of the font size of the text concerned), so the rules hold at any type size.
//! A *rule*, in the names of this crate, is a horizontal or vertical line drawn on the page.
//! *Furniture* is text that is not content: running headers and footers, page numbers and
//! watermarks.

mod document;
mod page;
#[cfg(test)]
mod tests;
mod text;

pub use document::{markdown, settle};
pub use page::{Area, compose, reading_order, upright};

/// The weighted quantile of `(value, weight)` pairs: the value below which `share` of the total
/// weight lies.
fn quantile(weighted: impl IntoIterator<Item = (f32, usize)>, share: f32) -> Option<f32> {
    let mut weighted: Vec<_> = weighted.into_iter().collect();
    weighted.sort_by(|a, b| a.0.total_cmp(&b.0));
    let wanted = weighted.iter().map(|(_, weight)| weight).sum::<usize>() as f32 * share;
    let mut seen = 0;
    weighted.into_iter().find_map(|(value, weight)| {
        seen += weight;
        (seen as f32 >= wanted).then_some(value)
    })
}

fn median(weighted: impl IntoIterator<Item = (f32, usize)>) -> Option<f32> {
    quantile(weighted, 0.5)
}

/// The larger of two sizes divided by the smaller.
fn ratio(a: f32, b: f32) -> f32 {
    a.max(b) / a.min(b)
}

/// Text is bold, compared with other text, if its strokes are this many times as wide.
const BOLD_RATIO: f32 = 1.25;
