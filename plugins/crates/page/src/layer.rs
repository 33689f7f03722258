use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Rect, is_default};

/// A page's text layer: the words, lines and pictures that the PDF draws, before any layout
/// analysis.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Layer {
    /// Counted from 1.
    pub number: u32,
    pub width: f32,
    pub height: f32,
    /// In the order in which the page draws them.
    pub words: Vec<Word>,
    /// Horizontal and vertical lines, such as a table's borders.
    pub rules: Vec<Rect>,
    /// Images, and clusters of curves.
    pub pictures: Vec<Rect>,
    #[serde(skip_serializing_if = "is_default")]
    pub flaw: Option<Flaw>,
}

/// Why a page may hold more than was read from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Flaw {
    NeedsOcr,
    NoTextFound,
    Damaged,
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NeedsOcr => "needs OCR, which is off",
            Self::NoTextFound => "has no text that OCR can read",
            Self::Damaged => "is damaged, and part of it may be missing",
        })
    }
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
    /// The word comes from OCR (ours, or a scan's invisible text layer), so `size` is an estimate.
    #[serde(skip_serializing_if = "is_default")]
    pub scanned: bool,
    /// The file itself tags it as a header, footer or watermark.
    #[serde(skip_serializing_if = "is_default")]
    pub furniture: bool,
}
