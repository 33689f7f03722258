//! The values that the stages pass to one another. A block has the fields of the client's blocks.

use serde::{Deserialize, Serialize};

/// A block lies in another if that covers this share of it.
pub const INSIDE: f64 = 0.9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Text,
    Title,
    DocTitle,
    ParagraphTitle,
    Table,
    Equation,
    FormulaNumber,
    Code,
    Algorithm,
    AsideText,
    RefText,
    Index,
    Phonetic,
    ListItem,
    Caption,
    TableCaption,
    ImageCaption,
    CodeCaption,
    Footnote,
    TableFootnote,
    ImageFootnote,
    Header,
    Footer,
    PageNumber,
    PageFootnote,
    #[serde(alias = "unknown")]
    Image,
    Chart,
    // The last three only group other blocks.
    List,
    ImageBlock,
    EquationBlock,
}

/// Left, top, right and bottom, as shares of the page's width and height.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bounds(pub [f64; 4]);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    #[serde(rename = "type")]
    pub kind: Kind,
    pub bbox: Bounds,
    /// The degrees by which its content is turned clockwise, if the model said.
    pub angle: Option<u16>,
    pub content: Option<String>,
    /// For text: whether it continues the text before it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub merge_prev: Option<bool>,
    /// For a figure: the link to its file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
}

/// A page's blocks while the model reads them. Its numbers are positions in `blocks`.
#[derive(Default, Serialize, Deserialize)]
pub struct Plan {
    pub blocks: Vec<Block>,
    /// The block of each request.
    pub asked: Vec<usize>,
    /// The block of each figure.
    pub figures: Vec<usize>,
    pub insets: Vec<Inset>,
    /// The model wrote something, but not a layout.
    pub is_unreadable: bool,
}

/// An image inside a table.
#[derive(Serialize, Deserialize)]
pub struct Inset {
    pub image: usize,
    pub table: usize,
    /// What the model is shown in its place. An image under a pixel in size has none.
    pub code: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Page {
    /// Counted from 1.
    pub number: u32,
    /// In reading order.
    pub blocks: Vec<Block>,
    /// Why the page may hold more than was read from it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flaw: Option<String>,
}

impl Bounds {
    pub fn area(self) -> f64 {
        let [left, top, right, bottom] = self.0;
        (right - left).max(0.0) * (bottom - top).max(0.0)
    }

    pub fn shared_area(self, other: Self) -> f64 {
        let (a, b) = (self.0, other.0);
        Self([a[0].max(b[0]), a[1].max(b[1]), a[2].min(b[2]), a[3].min(b[3])]).area()
    }

    pub fn share_in(self, other: Self) -> f64 {
        self.shared_area(other) / self.area()
    }

    pub fn in_pixels(self, width: usize, height: usize) -> [f64; 4] {
        std::array::from_fn(|side| self.0[side] * [width, height][side % 2] as f64)
    }
}

impl Block {
    pub fn new(kind: Kind, bbox: Bounds, angle: Option<u16>) -> Self {
        Self { kind, bbox, angle, content: None, merge_prev: None, file: None }
    }

    /// The clockwise quarter turns that set it upright.
    pub fn turns(&self) -> u8 {
        ((4 - self.angle.unwrap_or(0) / 90 % 4) % 4) as u8
    }
}
