//! Divides a recording into segments that a speech model can take, cutting where it is quietest.

use rayorch_sdk::{Result, bail};
use serde::Deserialize;

use crate::Sound;

/// Loudness is measured in ticks of 20 ms.
const TICKS_IN_A_SECOND: usize = 50;
/// A cut goes in the middle of a quiet stretch of this length. A shorter one may be inside a word.
const PAUSE_TICKS: usize = 15;
/// A stretch with up to this many times the power of the quietest is as good a place to cut.
const AS_QUIET: f32 = 2.0;
/// Whisper's first timestamp must be in the first second, so a longer silence is left out.
const LONGEST_LEAD_TICKS: usize = TICKS_IN_A_SECOND;
/// The silence that is then kept before the sound, so that a soft onset is not lost.
const KEPT_LEAD_TICKS: usize = 10;

#[derive(Clone, Copy, Deserialize)]
#[serde(default)]
pub struct Cutting {
    max_seconds: f64,
    /// Sound below this level, in decibels from full scale, is silence.
    silence_db: f32,
}

impl Default for Cutting {
    fn default() -> Self {
        Self { max_seconds: 30.0, silence_db: -60.0 }
    }
}

impl Cutting {
    pub fn checked(self) -> Result<Self> {
        if !(2.0..=30.0).contains(&self.max_seconds) {
            bail!("`max_seconds` must be from 2 to 30, not {}", self.max_seconds);
        }
        if !(f32::NEG_INFINITY..0.0).contains(&self.silence_db) {
            bail!("`silence_db` must be below 0, not {}", self.silence_db);
        }
        Ok(self)
    }

    /// The segments are in order, do not overlap, and leave out only silence.
    pub fn segments(&self, sound: &Sound) -> Result<Vec<Sound>> {
        let tick = sound.rate as usize / TICKS_IN_A_SECOND;
        let longest = (self.max_seconds * f64::from(sound.rate)) as u64;
        let silence = 10_f32.powf(self.silence_db / 10.0);
        let (mut segments, mut first) = (Vec::new(), 0);
        while first < sound.frames {
            let window = sound.part(first..first + longest);
            let is_last = first + window.frames == sound.frames;
            let powers: Vec<f32> = window.mono()?.chunks(tick).map(power).collect();
            let lead = powers.iter().take_while(|&&power| power <= silence).count();
            if is_last && lead == powers.len() {
                break;
            }
            if lead > LONGEST_LEAD_TICKS {
                first += ((lead - KEPT_LEAD_TICKS) * tick) as u64;
                continue;
            }
            let frames = if is_last { window.frames } else { (pause(&powers) * tick) as u64 };
            segments.push(window.part(0..frames));
            first += frames;
        }
        Ok(segments)
    }
}

/// The variance, so that a constant offset from a poor recorder does not count as sound.
fn power(samples: &[f32]) -> f32 {
    let mean = samples.iter().sum::<f32>() / samples.len() as f32;
    samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f32>() / samples.len() as f32
}

/// The tick at which to cut: the last of the quietest pauses in the second half. A short segment
/// costs the model as much as a long one.
fn pause(powers: &[f32]) -> usize {
    let half = powers.len() / 2;
    let stretches = || powers[half..].windows(PAUSE_TICKS).map(|ticks| ticks.iter().sum::<f32>());
    let quietest = stretches().fold(f32::INFINITY, f32::min);
    let last = stretches().rposition(|power| power <= quietest * AS_QUIET);
    half + last.unwrap_or(0) + PAUSE_TICKS / 2
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Cuts a recording made of stretches, each with its seconds and amplitude.
    fn bounds(stretches: &[(f64, f32)]) -> Vec<(f64, f64)> {
        let samples = stretches.iter().flat_map(|&(seconds, amplitude)| {
            (0..(seconds * 1e3) as usize).map(move |at| 0.1 + amplitude * (at as f32).sin())
        });
        let segments = Cutting::default().segments(&Sound::of(1_000, samples)).unwrap();
        let tenths = |seconds: f64| (seconds * 10.0).round() / 10.0;
        segments
            .iter()
            .map(|part| (tenths(part.start), tenths(part.start + part.seconds())))
            .collect()
    }

    #[test]
    fn a_short_recording_stays_whole() {
        assert_eq!(bounds(&[(0.5, 0.0), (20.0, 0.5), (2.0, 0.0), (7.5, 0.5)]), [(0.0, 30.0)]);
    }

    #[test]
    fn a_cut_goes_in_a_pause_and_not_in_a_gap_inside_a_word() {
        let noisy = [(20.0, 0.5), (0.4, 0.02), (5.0, 0.5), (0.06, 0.0), (14.54, 0.5)];
        assert_eq!(bounds(&noisy), [(0.0, 20.2), (20.2, 40.0)]);
    }

    #[test]
    fn sound_without_a_pause_is_still_cut() {
        assert_eq!(bounds(&[(40.0, 0.5)]), [(0.0, 29.8), (29.8, 40.0)]);
    }

    #[test]
    fn silence_gives_no_segments() {
        assert_eq!(bounds(&[]), []);
        assert_eq!(bounds(&[(95.0, 1e-4)]), []);
        assert_eq!(bounds(&[(70.0, 0.0), (5.0, 0.5), (70.0, 0.0)]), [(69.8, 99.6)]);
    }
}
