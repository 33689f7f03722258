//! `std:markdown`: lays out each page, and writes the pages of a document as Markdown.

use rayorch_page::{Layer, Line, Page};
use rayorch_sdk::{log, stage};
use serde::Deserialize;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Composing {
    /// Whether the page lists its figures, so that they are saved and linked.
    figures: bool,
}

#[stage]
fn compose(#[config] config: &Composing, layer: Layer, lines: Option<Vec<Line>>) -> Page {
    rayorch_layout::compose(layer, &lines.unwrap_or_default(), config.figures)
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Assembling {
    /// Keeps running headers, footers and page numbers.
    keep_furniture: bool,
}

/// Figures are linked into the folder `STEM.figures`.
#[stage]
fn assemble(#[config] config: &Assembling, mut pages: Vec<Page>, stem: Option<&str>) -> String {
    let unread = pages.iter().filter(|page| page.unread).count();
    if unread > 0 {
        let name = stem.unwrap_or("a document");
        log::warn!("{name}: {unread} of {} pages need OCR, which is off", pages.len());
    }
    rayorch_layout::settle(&mut pages);
    let folder = stem.map(|stem| format!("{stem}.figures"));
    rayorch_layout::markdown(pages, folder.as_deref(), config.keep_furniture)
}

rayorch_sdk::export!(compose, assemble);
