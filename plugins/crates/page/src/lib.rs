//! The values that the document stages exchange.

mod line;
mod rect;

pub use line::Line;
pub use rect::Rect;
