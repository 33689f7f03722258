//! The `sample` and `decode` stages, which give evenly spaced frames of a clip.

use std::num::NonZeroU32;

use rayorch_page::Image;
use rayorch_raster::Raster;
use rayorch_sdk::{Blob, Result, stage};
use rayorch_video::{Clip, Picture, Track};
use serde::{Deserialize, Serialize};

const DEFAULT_FRAMES: u32 = 4;
const DEFAULT_MAX_SIDE: u32 = 768;

/// An image, with its frame number and its time in seconds.
#[derive(Serialize)]
pub struct Frame {
    frame: u32,
    time: f64,
    #[serde(flatten)]
    image: Image,
}

/// Evenly spaced frames, upright and in RGB.
#[derive(Deserialize)]
pub struct Sample {
    frames: Option<NonZeroU32>,
    /// A frame that is wider or taller is shrunk.
    max_side: Option<NonZeroU32>,
}

#[stage]
impl Sample {
    fn run(&mut self, video: Blob, clip: Clip) -> Result<Vec<Frame>> {
        let mut frames = Vec::new();
        clip.decode(video, self.frames.map_or(DEFAULT_FRAMES, u32::from), |picture| {
            let image = self.image(&picture, &clip.track);
            frames.push(Frame { frame: picture.number, time: picture.time, image });
            Ok(())
        })?;
        Ok(frames)
    }
}

impl Sample {
    fn image(&self, picture: &Picture, track: &Track) -> Image {
        let max_side = self.max_side.map_or(DEFAULT_MAX_SIDE, u32::from);
        let scale = (f64::from(max_side) / f64::from(track.width.max(track.height))).min(1.0);
        let [width, height] = [track.width, track.height]
            .map(|side| ((f64::from(side) * scale).round() as usize).max(1));
        let (width, height) = if track.turns % 2 == 1 { (height, width) } else { (width, height) };
        let (across, down) = picture.size();
        let mut raster = Raster::from_fn(across, down, picture.rgb());
        if (across, down) != (width, height) {
            raster = raster.resized(width, height);
        }
        raster.turned(track.turns).write(scale as f32)
    }
}

/// The same frames as [`Sample`] chooses, as the decoder's own Y, U and V planes.
#[derive(Deserialize)]
pub struct Decode {
    frames: Option<NonZeroU32>,
}

#[stage]
impl Decode {
    fn run(&mut self, video: Blob, clip: Clip) -> Result<Vec<Blob>> {
        let mut frames = Vec::new();
        clip.decode(video, self.frames.map_or(DEFAULT_FRAMES, u32::from), |picture| {
            frames.push(Blob::write(&picture.raw()));
            Ok(())
        })?;
        Ok(frames)
    }
}
