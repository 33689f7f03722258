//! `std:ocr`: OCR with PaddleOCR's detection and recognition models.
//!
//! `detect` takes a page's image and returns one `Crop` for each line of text. `recognize` takes
//! a batch of crops and returns their text. They are separate stages so that a batch can hold lines
//! from many pages and documents. What is read from a line never depends on the rest of its batch.

mod alphabet;
mod buckets;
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

/// The image of one line of text, cut out of its page and rotated to be horizontal.
#[derive(Debug, Serialize, Deserialize)]
struct Crop {
    image: Image,
    /// The line's box, in points, on the page after rotation and deskewing.
    #[serde(rename = "box")]
    rect: Rect,
    /// The clockwise quarter turns that set the page upright.
    #[serde(default)]
    turns: u8,
}

rayorch_sdk::export!(detect::Detect, recognize::Recognize);
