//! The value that stages pass for a recording, or for a part of one.

use std::ops::{Range, RangeInclusive};

use rayorch_sdk::{Blob, Result, bail};
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler, WindowFunction};
use serde::{Deserialize, Serialize};

use crate::Encoding;

const RATES: RangeInclusive<u32> = 1_000..=768_000;
const BYTES_READ_AT_ONCE: u64 = 1 << 20;
/// The length of the resampler's filter. A longer one has a sharper cut-off.
const FILTER_FRAMES: usize = 2048;

/// Interleaved samples in a blob. A frame is one sample for each channel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sound {
    pub samples: Blob,
    /// Where the first frame is in the blob, in bytes.
    pub offset: u64,
    pub frames: u64,
    /// Frames in a second.
    pub rate: u32,
    pub channels: u16,
    pub encoding: Encoding,
    /// The time of the first frame in the whole recording, in seconds.
    pub start: f64,
}

impl Sound {
    /// Call this on a sound from another stage before any other method.
    pub fn checked(self) -> Result<Self> {
        if !RATES.contains(&self.rate) {
            let (least, most) = RATES.into_inner();
            bail!("the sample rate is {} Hz, and must be from {least} to {most}", self.rate);
        }
        if self.channels == 0 {
            bail!("the sound has no channels");
        }
        let end = self.frames.saturating_mul(self.frame_bytes()).saturating_add(self.offset);
        if end > self.samples.size() {
            bail!("the sound ends at byte {end}, but its blob has {}", self.samples.size());
        }
        Ok(self)
    }

    pub fn seconds(&self) -> f64 {
        self.frames as f64 / f64::from(self.rate)
    }

    /// The frames of `range` that the sound has.
    pub fn part(&self, range: Range<u64>) -> Self {
        let end = range.end.min(self.frames);
        let first = range.start.min(end);
        Self {
            offset: self.offset + first * self.frame_bytes(),
            frames: end - first,
            start: self.start + first as f64 / f64::from(self.rate),
            ..*self
        }
    }

    /// Reads the whole sound, as the mean of its channels.
    pub fn mono(&self) -> Result<Vec<f32>> {
        let (channels, step) = (self.channels.into(), BYTES_READ_AT_ONCE / self.frame_bytes());
        let mut mono = Vec::with_capacity(self.frames as usize);
        for first in (0..self.frames).step_by(step as usize) {
            let piece = self.part(first..first + step);
            let bytes = self.samples.read(piece.offset, (piece.frames * self.frame_bytes()) as _);
            let samples = self.encoding.decode(&bytes);
            let frames = samples.chunks_exact(channels);
            mono.extend(frames.map(|frame| frame.iter().sum::<f32>() / channels as f32));
        }
        if let Some(frame) = mono.iter().position(|sample| !sample.is_finite()) {
            let seconds = self.start + frame as f64 / f64::from(self.rate);
            bail!("the sample at {seconds:.3} s is not a finite number");
        }
        Ok(mono)
    }

    /// Reads the whole sound as one channel at `rate`.
    pub fn resampled(&self, rate: u32) -> Result<Vec<f32>> {
        let mono = self.mono()?;
        if rate == self.rate {
            return Ok(mono);
        }
        let (from, to, window) =
            (self.rate as usize, rate as usize, WindowFunction::BlackmanHarris2);
        let mut resampler =
            Fft::new_custom(from, to, FILTER_FRAMES, 1, 1, window, FixedSync::Both)?;
        let input = InterleavedSlice::new(&mono, 1, mono.len())?;
        Ok(resampler.process_all(&input, mono.len(), None)?.take_data())
    }

    pub(crate) fn frame_bytes(&self) -> u64 {
        u64::from(self.channels) * self.encoding.bytes() as u64
    }
}

#[cfg(test)]
impl Sound {
    pub(crate) fn of(rate: u32, samples: impl Iterator<Item = f32>) -> Self {
        let samples = Blob::write(&samples.flat_map(f32::to_le_bytes).collect::<Vec<_>>());
        let (frames, encoding) = (samples.size() / 4, Encoding::F32le);
        Self { samples, offset: 0, frames, rate, channels: 1, encoding, start: 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tone(hertz: f64, rate: u32) -> impl Iterator<Item = f32> {
        let step = std::f64::consts::TAU * hertz / f64::from(rate);
        (0..rate).map(move |frame| (f64::from(frame) * step).sin() as f32)
    }

    #[test]
    fn resampling_keeps_a_low_tone_in_time_and_removes_a_high_one() {
        for rate in [8_000, 22_050, 44_101, 96_000] {
            let low = Sound::of(rate, tone(100.0, rate)).resampled(16_000).unwrap();
            assert!(low.len().abs_diff(16_000) <= 1);
            let mut inner = low.iter().zip(tone(100.0, 16_000)).take(15_000).skip(1_000);
            assert!(inner.all(|(found, wanted)| (found - wanted).abs() < 0.05), "{rate}");
        }
        let high = Sound::of(48_000, tone(9_000.0, 48_000)).resampled(16_000).unwrap();
        assert!(high[1_000..15_000].iter().all(|sample| sample.abs() < 1e-3));
    }

    #[test]
    fn a_sound_must_lie_inside_its_blob() {
        let sound = Sound::of(8_000, tone(100.0, 8_000));
        assert!(sound.checked().is_ok());
        assert!(Sound { offset: 1, ..sound }.checked().is_err());
        assert!(Sound { frames: u64::MAX, ..sound }.checked().is_err());
    }
}
