//! OCR with PaddleOCR's models: `detect` cuts a page into lines, and `recognize` reads them.
//!
//! The two are separate stages so that a batch of lines can span pages and documents.

mod alphabet;
mod cut;
mod detect;
mod finder;
mod geometry;
mod orientation;
mod reader;
mod recognize;
mod regions;

use rayorch_page::{Image, Rect};
use serde::{Deserialize, Serialize};

/// One line of a page, cut out and set level.
#[derive(Debug, Serialize, Deserialize)]
struct Crop {
    image: Image,
    /// In points of the page once it is upright and straight.
    #[serde(rename = "box")]
    rect: Rect,
    /// The clockwise quarter turns that set the page upright.
    #[serde(default)]
    turns: u8,
}

rayorch_sdk::export!(detect::Detect, recognize::Recognize);
