//! Indexes MP4 files, decodes ranges of their H.264 frames and finds scene changes.
//!
//! 1. [`Track::read`] builds an index of the file's frames, and decodes nothing.
//! 2. [`Track::segments`] divides the track at key frames, and [`Changes::measure`] decodes one
//!    segment to see how much each frame differs from the one before.
//! 3. [`Cutting::clips`] turns those differences into [`Clip`]s, and [`Clip::decode`] gives chosen
//!    frames of one as [`Picture`]s.
//!
//! Every frame belongs to exactly one clip. A clip carries all that decoding needs except the file,
//! so clips can be decoded in any order and on any worker, each reading only its own part of the
//! file.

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
