//! `std:markdown`: lays out each page, and writes the pages of a document as Markdown.
//!
//! `compose` runs once for each page, on its text layer and any lines that OCR read. `assemble`
//! runs once for each document, on all of its pages in order. The logic is in `rayorch-layout`.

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

/// Figures are linked into the folder `figures`.
#[stage]
fn assemble(#[config] config: &Assembling, pages: Vec<Page>) -> String {
    write(config, pages, "a document", "figures")
}

/// Figures are linked into the folder `STEM.figures`, and warnings name the document.
#[stage]
fn assemble_named(#[config] config: &Assembling, pages: Vec<Page>, stem: &str) -> String {
    write(config, pages, stem, &format!("{stem}.figures"))
}

fn write(config: &Assembling, mut pages: Vec<Page>, name: &str, figure_folder: &str) -> String {
    let mut flaws = pages.iter().filter_map(|page| Some((page.number, page.flaw?)));
    if let Some((number, flaw)) = flaws.next() {
        match flaws.count() {
            0 => log::warn!("{name}: page {number} {flaw}"),
            more => {
                log::warn!("{name}: page {number} {flaw}; {more} more are marked in the Markdown")
            }
        }
    }
    rayorch_layout::settle(&mut pages);
    rayorch_layout::markdown(pages, Some(figure_folder), config.keep_furniture)
}

rayorch_sdk::export!(compose, assemble, assemble_named);
