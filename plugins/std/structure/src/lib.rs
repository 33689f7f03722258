//! `std:structure`: reads pages with a layout model, and writes JSON with boxes as well as
//! Markdown.
//!
//! The stages run in this order:
//!
//! 1. `upright` rotates a page so that its text is horizontal.
//! 2. `layout` cuts it into regions (text, title, table, figure and so on), and says which of them
//!    need OCR or the table model.
//! 3. `table` predicts the cells of a table region.
//! 4. `fill` turns one region's text into blocks, and `arrange` puts a page's blocks in reading
//!    order.
//! 5. `publish` writes a document's pages.
//!
//! Text that lies in no region is laid out by the rules of `rayorch-layout`, so a miss by the model
//! loses no text.

mod cutout;
mod detector;
mod gather;
mod input;
mod publish;
mod regions;
mod table;
mod upright;

rayorch_sdk::export!(
    upright::Upright,
    regions::Layout,
    table::Table,
    gather::fill,
    gather::arrange,
    publish::publish
);

/// The index and value of the highest score.
fn best(scores: &[f32]) -> (usize, f32) {
    scores.iter().copied().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

/// Whether two neighbouring pixels differ enough in brightness to be ink and paper. Comparing
/// neighbours works on paper of any colour.
fn is_edge(a: [u8; 3], b: [u8; 3]) -> bool {
    a[1].abs_diff(b[1]) > 40
}
