use serde::{Deserialize, Serialize};

use crate::Rect;

/// One line of text that OCR read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Line {
    /// Empty where nothing could be read.
    pub text: String,
    /// In points of the upright page.
    #[serde(rename = "box")]
    pub rect: Rect,
    /// From 0 to 1.
    pub confidence: f32,
    /// The clockwise quarter turns that set the image upright.
    #[serde(default)]
    pub turns: u8,
}
