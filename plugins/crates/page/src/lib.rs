//! The values that the document stages pass to one another.
//!
//! A page's text arrives in one of two forms: a [`Layer`] of words read from the PDF's text layer,
//! or [`Line`]s that OCR read from a rendered [`Image`]. Layout turns either, or both, into a
//! [`Page`] of [`Block`]s in reading order.
//!
//! Positions are in points (1/72 inch) from the top left of the page. These types cross the plugin
//! boundary as maps, so their field names are a format that other people's stages read.

mod block;
mod image;
mod layer;
mod line;
mod rect;
pub mod script;

pub use block::{Block, Kind, Page, Style};
pub use image::Image;
pub use layer::{Flaw, Layer, Word};
pub use line::Line;
pub use rect::Rect;

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
