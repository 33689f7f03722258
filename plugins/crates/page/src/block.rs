use serde::{Deserialize, Serialize};

use crate::{Flaw, Rect, is_default};

/// A page after layout.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Page {
    /// Counted from 1.
    pub number: u32,
    /// The size of the page after it is turned upright. Every box on it uses the same axes.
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

/// One unit of a page's content: a paragraph, heading, list item, table, figure and so on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Block {
    pub kind: Kind,
    #[serde(rename = "box")]
    pub rect: Rect,
    /// U+00AD marks a hyphen that ended a line. It is kept or removed once the whole document is
    /// known.
    #[serde(skip_serializing_if = "is_default")]
    pub text: String,
    /// A table's cells, row by row. The first row is the header.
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

/// A block's typography. Document-wide steps use it to find headings and to join paragraphs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Style {
    pub size: f32,
    /// The stroke width, as in [`Word::weight`](crate::Word::weight). It is taken from the block's
    /// lighter text, so a few bold words do not make the block bold.
    pub weight: u16,
    pub lines: u32,
    /// The first line is indented.
    pub indented: bool,
    /// The last line fills its column, so the paragraph may go on elsewhere.
    pub open: bool,
    /// Read by OCR, so that `size` is an estimate.
    pub scanned: bool,
}
