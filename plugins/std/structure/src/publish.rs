//! The `publish` stage: a document's pages as JSON with boxes, and as Markdown.

use rayorch_page::{Block, Flaw, Kind, Page};
use rayorch_sdk::stage;
use serde::Serialize;

const FORMAT: u32 = 1;

#[derive(Serialize)]
pub struct Structure {
    format: u32,
    pages: Vec<PublishedPage>,
}

#[derive(Serialize)]
struct PublishedPage {
    number: u32,
    width: f64,
    height: f64,
    turns: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    flaw: Option<Flaw>,
    blocks: Vec<PublishedBlock>,
}

#[derive(Serialize)]
struct PublishedBlock {
    kind: Kind,
    #[serde(rename = "box")]
    rect: [f64; 4],
    #[serde(skip_serializing_if = "Option::is_none")]
    level: Option<u8>,
    #[serde(skip_serializing_if = "String::is_empty")]
    text: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    rows: Vec<Vec<String>>,
}

#[stage(outputs(structure, markdown))]
pub fn publish(mut pages: Vec<Page>) -> (Structure, String) {
    rayorch_layout::settle(&mut pages);
    let block = |block: &Block| PublishedBlock {
        kind: block.kind,
        rect: <[f32; 4]>::from(block.rect).map(to_tenths),
        level: Some(block.level).filter(|&level| level > 0),
        text: block.text.clone(),
        rows: block.rows.clone(),
    };
    let page = |page: &Page| PublishedPage {
        number: page.number,
        width: to_tenths(page.width),
        height: to_tenths(page.height),
        turns: page.turns,
        flaw: page.flaw,
        blocks: page.blocks.iter().map(block).collect(),
    };
    let structure = Structure { format: FORMAT, pages: pages.iter().map(page).collect() };
    (structure, rayorch_layout::markdown(pages, None, false))
}

fn to_tenths(points: f32) -> f64 {
    (f64::from(points) * 10.0).round() / 10.0
}
