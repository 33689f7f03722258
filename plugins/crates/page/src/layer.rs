use serde::{Deserialize, Serialize};

use crate::{Rect, is_default};

/// What a page's own drawing instructions say, with no layout applied.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Layer {
    /// Counted from 1.
    pub number: u32,
    pub width: f32,
    pub height: f32,
    /// In the order in which the page draws them.
    pub words: Vec<Word>,
    /// Horizontal and vertical strokes.
    pub rules: Vec<Rect>,
    /// Images, and clusters of curves.
    pub pictures: Vec<Rect>,
    /// The page needs OCR, and OCR is off.
    #[serde(skip_serializing_if = "is_default")]
    pub unread: bool,
}

/// Characters with no space between them, in logical order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Word {
    pub text: String,
    #[serde(rename = "box")]
    pub rect: Rect,
    /// The font size in points.
    pub size: f32,
    /// The mean width of its letters' strokes in thousandths of the size, or 0 if unknown.
    pub weight: u16,
    /// The direction of writing, in degrees clockwise from left-to-right.
    #[serde(skip_serializing_if = "is_default")]
    pub angle: u16,
    #[serde(skip_serializing_if = "is_default")]
    pub monospace: bool,
    /// The file itself tags it as a header, footer or watermark.
    #[serde(skip_serializing_if = "is_default")]
    pub furniture: bool,
}
