//! Finds scene changes, and cuts a track into clips at them.
//!
//! [`Changes::measure`] compares a small thumbnail of each frame in a segment with that of the
//! frame before. It keeps the first and last thumbnails, so that segments can be measured in
//! parallel and compared across their boundaries later. [`Cutting::clips`] starts a scene wherever
//! a frame's difference stands out from those around it, and then divides scenes that are too long.

use rayorch_sdk::{Blob, Bytes, Result, bail};
use serde::{Deserialize, Serialize};

use crate::picture::Plane;
use crate::{Clip, Cut, Picture, Track};

/// The thumbnail's size, which is coarse enough that noise and slight motion average out.
const GRID: (usize, usize) = (32, 18);
/// How many frames on each side are used to judge the usual amount of change.
const NEIGHBOURS: usize = 3;
/// Absorbs rounding when lengths in seconds are compared.
const SLACK_SECONDS: f64 = 1e-6;

/// How much each frame of a segment differs from the one before.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Changes {
    first_frame: u32,
    /// The difference of each frame but the first. [`joined`] compares the first with the previous
    /// segment.
    differences: Vec<f32>,
    first_thumbnail: Bytes,
    last_thumbnail: Bytes,
}

impl Changes {
    pub fn measure(file: Blob, segment: &Clip) -> Result<Self> {
        let mut changes = Self { first_frame: segment.first_frame, ..Self::default() };
        segment.decode(file, u32::MAX, |picture| {
            let thumbnail = Bytes(thumbnail(&picture));
            if picture.number == segment.first_frame {
                changes.first_thumbnail = thumbnail.clone();
            } else {
                changes.differences.push(difference(&changes.last_thumbnail, &thumbnail));
            }
            changes.last_thumbnail = thumbnail;
            Ok(())
        })?;
        Ok(changes)
    }
}

fn thumbnail(picture: &Picture) -> Vec<u8> {
    let span = |cell: usize, cells: usize, size: usize| {
        let start = cell * size / cells;
        start..((cell + 1) * size / cells).max(start + 1)
    };
    let mean = |plane: &Plane<'_>, cell: usize| {
        let columns = span(cell % GRID.0, GRID.0, plane.width);
        let rows = span(cell / GRID.0, GRID.1, plane.height);
        let area = (columns.len() * rows.len()) as u32;
        let samples = rows.map(|row| &plane.samples[row * plane.width..][columns.clone()]);
        let sum: u32 = samples.map(|row| row.iter().map(|&x| u32::from(x)).sum::<u32>()).sum();
        (sum / area) as u8
    };
    let planes = picture.planes();
    planes.iter().flat_map(|plane| (0..GRID.0 * GRID.1).map(|cell| mean(plane, cell))).collect()
}

/// The mean changes of Y, U and V added up, where black to white would be 1.
fn difference(before: &[u8], after: &[u8]) -> f32 {
    let sum: u32 = before.iter().zip(after).map(|(a, b)| u32::from(a.abs_diff(*b))).sum();
    sum as f32 / (GRID.0 * GRID.1 * 255) as f32
}

/// The settings that decide where clips begin.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default)]
pub struct Cutting {
    /// By how much a frame's change must exceed that of its neighbours to begin a scene.
    threshold: f32,
    /// A scene change is ignored if it would leave a shorter clip.
    min_seconds: f64,
    /// A longer scene is divided evenly.
    max_seconds: f64,
}

impl Default for Cutting {
    fn default() -> Self {
        Self { threshold: 0.08, min_seconds: 0.5, max_seconds: 10.0 }
    }
}

impl Cutting {
    pub fn checked(self) -> Result<Self> {
        let Self { threshold, min_seconds, max_seconds } = self;
        if !(threshold > 0.0 && threshold <= 1.0) {
            bail!("`threshold` must be above 0 and at most 1, not {threshold}");
        }
        if !(max_seconds > 0.0 && (0.0..=max_seconds).contains(&min_seconds)) {
            bail!(
                "`max_seconds` ({max_seconds}) must be above 0, and `min_seconds` \
                 ({min_seconds}) from 0 to `max_seconds`"
            );
        }
        Ok(self)
    }

    /// Cuts the track so that every frame is in exactly one clip. No scene starts at a frame that
    /// `changes` does not cover.
    pub fn clips(&self, track: &Track, changes: &[Changes]) -> Result<Vec<Clip>> {
        let timeline = track.timeline()?;
        let differences = joined(changes, track.frames as usize);
        Ok(timeline.clips(&self.starts(&differences, &timeline.times)))
    }

    fn starts(&self, differences: &[f32], times: &[f64]) -> Vec<(usize, Cut)> {
        let frames = differences.len();
        let is_long =
            |from: usize, to: usize| times[to] - times[from] + SLACK_SECONDS >= self.min_seconds;
        let mut scenes = vec![0];
        for frame in (1..frames).filter(|&frame| excess(differences, frame) >= self.threshold) {
            if is_long(scenes[scenes.len() - 1], frame) && is_long(frame, frames) {
                scenes.push(frame);
            }
        }
        scenes.push(frames);

        let mut starts = Vec::new();
        for scene in scenes.windows(2) {
            let (mut frame, end) = (scene[0], scene[1]);
            let mut cut = if frame == 0 { Cut::Start } else { Cut::Scene };
            while frame < end {
                starts.push((frame, cut));
                frame += self.first_part(&times[frame..=end]);
                cut = Cut::Length;
            }
        }
        starts
    }

    /// Divides a scene into the fewest equal parts that `max_seconds` allows, and returns the
    /// number of frames in the first. `times` has each frame's start, then the scene's end.
    fn first_part(&self, times: &[f64]) -> usize {
        let (start, frames) = (times[0], times.len() - 1);
        let length = times[frames] - start;
        let parts = ((length - SLACK_SECONDS) / self.max_seconds).ceil();
        if parts <= 1.0 {
            return frames;
        }
        let even = times.partition_point(|time| time - start < length / parts - SLACK_SECONDS);
        let most = times.partition_point(|time| time - start <= self.max_seconds + SLACK_SECONDS);
        even.min(most.saturating_sub(1)).max(1)
    }
}

fn joined(changes: &[Changes], frames: usize) -> Vec<f32> {
    let mut differences = vec![0.0; frames];
    let mut before: Option<&Changes> = None;
    for segment in changes {
        let first = segment.first_frame as usize;
        let across = before
            .filter(|before| before.first_frame as usize + before.differences.len() + 1 == first)
            .map_or(0.0, |before| difference(&before.last_thumbnail, &segment.first_thumbnail));
        let measured = std::iter::once(&across).chain(&segment.differences);
        differences.iter_mut().skip(first).zip(measured).for_each(|(slot, value)| *slot = *value);
        before = Some(segment);
    }
    differences
}

/// How far a frame's difference exceeds the median around it. Fast motion raises the differences of
/// many frames, whereas a cut raises only one.
fn excess(differences: &[f32], frame: usize) -> f32 {
    let end = (frame + NEIGHBOURS + 1).min(differences.len());
    let mut around = differences[frame.saturating_sub(NEIGHBOURS)..end].to_vec();
    around.sort_by(f32::total_cmp);
    differences[frame] - around[(around.len() - 1) / 2]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At ten frames a second.
    fn starts(differences: &[f32]) -> Vec<(usize, Cut)> {
        let times: Vec<_> = (0..=differences.len()).map(|frame| frame as f64 / 10.0).collect();
        Cutting::default().starts(differences, &times)
    }

    #[test]
    fn a_jump_cuts_and_steady_motion_does_not() {
        let mut differences = [0.2; 60];
        differences[30] = 0.4;
        assert_eq!(starts(&differences), [(0, Cut::Start), (30, Cut::Scene)]);
    }

    #[test]
    fn no_scene_is_shorter_than_the_minimum() {
        let mut differences = [0.0; 60];
        for frame in [2, 30, 32, 58] {
            differences[frame] = 0.5;
        }
        assert_eq!(starts(&differences), [(0, Cut::Start), (30, Cut::Scene)]);
    }

    #[test]
    fn a_long_scene_is_divided_evenly() {
        assert_eq!(starts(&[0.0; 100]), [(0, Cut::Start)]);
        assert_eq!(starts(&[0.0; 210]), [(0, Cut::Start), (70, Cut::Length), (140, Cut::Length)]);
    }

    #[test]
    fn a_frame_longer_than_the_maximum_is_a_clip() {
        let starts = Cutting::default().starts(&[0.0; 2], &[0.0, 60.0, 120.0]);
        assert_eq!(starts, [(0, Cut::Start), (1, Cut::Length)]);
    }
}
