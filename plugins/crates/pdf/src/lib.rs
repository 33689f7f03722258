//! Opens PDF files, reads their text layer and renders their pages.
//!
//! hayro does the parsing and drawing. It forgives damage as a viewer should, by showing what is
//! left, so this crate adds the checks that tell a partial page from a whole one.

mod collect;
mod damage;
mod document;
mod error;
mod graphics;
mod render;
mod soundness;
mod spelling;
mod words;

pub use document::{Access, Document};
pub use error::Error;
pub use render::{Pixels, Resolution};
pub use soundness::Soundness;
