//! Indexes MP4 files, decodes ranges of their H.264 frames and finds scene changes.
//!
//! A [`Track`] is read once. Each [`Clip`] of it can then be decoded alone, from its own bytes.

mod decode;
mod mp4;
mod nal;
mod packet;
mod picture;
mod scenes;
mod track;

pub use picture::Picture;
pub use scenes::{Changes, Cutting};
pub use track::{Clip, Cut, Track};
