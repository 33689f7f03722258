//! Finds the paragraphs, tables and reading order of a page, and writes Markdown.
//!
//! [`compose`] decides what one page can decide alone. [`settle`] decides what takes the whole
//! document: running headers, heading levels and hyphens. [`markdown`] writes the result.
//! Distances are in ems of the text at hand, so that no rule depends on the size of the page.

mod document;
mod page;
#[cfg(test)]
mod tests;
mod text;

pub use document::{markdown, settle};
pub use page::{Area, compose, reading_order, upright};

/// The value below which `share` of the total weight lies.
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

/// How many times the larger of two sizes holds the smaller.
fn ratio(a: f32, b: f32) -> f32 {
    a.max(b) / a.min(b)
}

/// Strokes this much wider than others are bold beside them.
const BOLD_RATIO: f32 = 1.25;
