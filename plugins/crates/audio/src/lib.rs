//! Uncompressed sound inside a stage.
//!
//! A [`Sound`] describes samples that lie in a blob, without holding them. [`wav::parse`] makes one
//! from a file's header, and [`Cutting`] divides it into shorter ones over the same blob. Samples are
//! read a piece at a time, so memory does not grow with the length of a recording.

mod cut;
mod encoding;
mod sound;
pub mod wav;

pub use cut::Cutting;
pub use encoding::Encoding;
pub use sound::Sound;
