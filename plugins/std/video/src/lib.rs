//! `std:video`: cuts MP4/H.264 video into clips, samples their frames and gathers the results.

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
