//! Opens PDF files, reads their text layer and renders their pages.
//!
//! [`Document::open`] checks and parses a file. [`Document::read`] runs a page's drawing
//! instructions to collect its glyphs, groups them into words, and judges whether that text can be
//! trusted or the page needs OCR ([`Soundness`]). [`Document::render`] draws a page as RGB pixels.
//!
//! The hayro library does the parsing and drawing. Like a viewer, it shows what is left of a
//! damaged file without complaint. This crate adds checks, so that a damaged page is an error
//! unless the caller asks to salvage it.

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
