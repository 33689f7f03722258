//! `std:video`: cuts MP4/H.264 video into clips, samples their frames and gathers the results.
//!
//! - `probe` indexes a file, `scan` measures the change between frames, and `cut` chooses the
//!   clips.
//! - `sample` and `decode` give some frames of one clip, for a model in another plugin.
//! - `stamp`, `describe` and `merge` attach that model's results to a frame, a clip and the video.
//!
//! The parsing and decoding are in `rayorch-video`.

mod clips;
mod frames;
mod report;

rayorch_sdk::export!(
    clips::probe,
    clips::scan,
    clips::Cut,
    frames::Sample,
    frames::Decode,
    report::stamp,
    report::describe,
    report::merge,
);
