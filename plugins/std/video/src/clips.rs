//! The stages that turn a file into clips. `probe` divides the video into segments, `scan` runs on
//! each segment in parallel, and `cut` takes all of their results to choose the clips.

use rayorch_sdk::{Blob, Result, stage};
use rayorch_video::{Changes, Clip, Cutting, Track};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(default)]
pub struct Probing {
    /// Without scenes there are no segments to scan, and clips are cut by length alone.
    scenes: bool,
}

impl Default for Probing {
    fn default() -> Self {
        Self { scenes: true }
    }
}

#[stage(outputs(track, segments))]
pub fn probe(#[config] config: &Probing, video: Blob) -> Result<(Track, Vec<Clip>)> {
    let track = Track::read(video)?;
    let segments = if config.scenes { track.segments()? } else { Vec::new() };
    Ok((track, segments))
}

#[stage]
pub fn scan(video: Blob, segment: Clip) -> Result<Changes> {
    Changes::measure(video, &segment)
}

pub struct Cut(Cutting);

#[stage]
impl Cut {
    fn new(config: Cutting) -> Result<Self> {
        config.checked().map(Self)
    }

    fn run(&mut self, track: Track, changes: Vec<Changes>) -> Result<Vec<Clip>> {
        self.0.clips(&track, &changes)
    }
}
