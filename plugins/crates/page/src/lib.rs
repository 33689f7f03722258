//! The values that the document stages exchange.
//!
//! A page is read into a [`Layer`] of words, or rendered and recognised as [`Line`]s. Layout turns
//! either into a [`Page`] of [`Block`]s.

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
