use serde::{Deserialize, Serialize};

use crate::{Flaw, Rect, is_default};

/// A page after layout.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Page {
    /// Counted from 1.
    pub number: u32,
    /// Of the upright page, like every box on it.
    pub width: f32,
    pub height: f32,
    /// The clockwise quarter turns that set the page upright.
    #[serde(skip_serializing_if = "is_default")]
    pub turns: u8,
    /// In reading order.
    pub blocks: Vec<Block>,
    #[serde(skip_serializing_if = "is_default")]
    pub flaw: Option<Flaw>,
}

/// A paragraph, or something else that stands in the flow like one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Block {
    pub kind: Kind,
    #[serde(rename = "box")]
    pub rect: Rect,
    /// Until the document is assembled, U+00AD stands for a hyphen that ended a line.
    #[serde(skip_serializing_if = "is_default")]
    pub text: String,
    /// A table's cells. The first row is its head.
    #[serde(skip_serializing_if = "is_default")]
    pub rows: Vec<Vec<String>>,
    /// A heading's level, or a list item's depth, from 1.
    #[serde(skip_serializing_if = "is_default")]
    pub level: u8,
    #[serde(skip_serializing_if = "is_default")]
    pub style: Style,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    #[default]
    Text,
    Heading,
    Item,
    Code,
    Table,
    Figure,
    /// Text inside a figure.
    Label,
    Caption,
    Formula,
    /// A running header or footer, a page number or a watermark.
    Furniture,
}

/// How a block is set: the evidence for decisions that need the whole document.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Style {
    pub size: f32,
    /// As [`Word::weight`](crate::Word::weight), for the lighter part of the block.
    pub weight: u16,
    pub lines: u32,
    /// The first line is indented.
    pub indented: bool,
    /// The last line fills its column, so the paragraph may go on elsewhere.
    pub open: bool,
    /// Read by OCR, so that `size` is an estimate.
    pub scanned: bool,
}
