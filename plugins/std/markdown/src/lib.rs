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
    rayorch_layout::compose(layer, lines.as_deref(), config.figures)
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
    let mut flaws = pages.iter().filter_map(|page| Some((page.number, page.flaw?)));
    if let Some((number, flaw)) = flaws.next() {
        let name = stem.unwrap_or("a document");
        match flaws.count() {
            0 => log::warn!("{name}: page {number} {flaw}"),
            more => {
                log::warn!("{name}: page {number} {flaw}; {more} more are marked in the Markdown")
            }
        }
    }
    rayorch_layout::settle(&mut pages);
    let folder = stem.map(|stem| format!("{stem}.figures"));
    rayorch_layout::markdown(pages, folder.as_deref(), config.keep_furniture)
}

rayorch_sdk::export!(compose, assemble);
