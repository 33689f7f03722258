//! The log-mel spectrogram that Whisper takes.

use std::f64::consts::TAU;
use std::sync::Arc;

use rayorch_sdk::Result;
use realfft::{RealFftPlanner, RealToComplex};

/// Samples in a second.
pub const RATE: u32 = 16_000;
/// Samples from one frame to the next.
pub const HOP: usize = 160;
/// Samples in one frame.
const WINDOW: usize = 400;
const LEAST_POWER: f32 = 1e-10;
/// How far below the loudest value the quietest may be, in powers of ten.
const RANGE: f32 = 8.0;

pub struct Mel {
    frames: usize,
    fft: Arc<dyn RealToComplex<f32>>,
    hann: Vec<f32>,
    /// For each band, its first frequency bin and the weights from there on.
    bands: Vec<(usize, Vec<f32>)>,
}

impl Mel {
    pub fn new(bands: usize, frames: usize) -> Self {
        let hann =
            (0..WINDOW).map(|at| (0.5 - 0.5 * (TAU * at as f64 / WINDOW as f64).cos()) as f32);
        let fft = RealFftPlanner::new().plan_fft_forward(WINDOW);
        Self { frames, fft, hann: hann.collect(), bands: triangles(bands) }
    }

    /// The shape of a spectrogram, as a batch of one.
    pub fn dims(&self) -> [usize; 3] {
        [1, self.bands.len(), self.frames]
    }

    /// `samples` are padded with silence to fill the frames.
    pub fn spectrogram(&self, samples: &[f32]) -> Result<Vec<f32>> {
        let mut levels = vec![LEAST_POWER.log10(); self.bands.len() * self.frames];
        let (mut input, mut spectrum) = (self.fft.make_input_vec(), self.fft.make_output_vec());
        let mut scratch = self.fft.make_scratch_vec();
        let last = self.frames * HOP - 1;
        for frame in 0..self.frames.min((samples.len() + WINDOW / 2).div_ceil(HOP)) {
            for (offset, (input, weight)) in input.iter_mut().zip(&self.hann).enumerate() {
                // A frame is centred on its time, and the signal is mirrored at both ends.
                let at = (frame * HOP + offset).abs_diff(WINDOW / 2);
                *input = weight * samples.get(last - last.abs_diff(at)).unwrap_or(&0.0);
            }
            self.fft.process_with_scratch(&mut input, &mut spectrum, &mut scratch)?;
            for (band, (first, weights)) in self.bands.iter().enumerate() {
                let bins = spectrum[*first..].iter().zip(weights);
                let power: f32 = bins.map(|(bin, weight)| bin.norm_sqr() * weight).sum();
                levels[band * self.frames + frame] = power.max(LEAST_POWER).log10();
            }
        }
        let floor = levels.iter().copied().fold(f32::MIN, f32::max) - RANGE;
        Ok(levels.into_iter().map(|level| (level.max(floor) + 4.0) / 4.0).collect())
    }
}

/// Overlapping triangles of equal area, evenly spaced on Slaney's mel scale. That scale is linear up
/// to 1 kHz, which is 15 mel, and from there grows by 27 mel for each factor of 6.4.
fn triangles(bands: usize) -> Vec<(usize, Vec<f32>)> {
    let top = 15.0 + 27.0 * (f64::from(RATE) / 2_000.0).log(6.4);
    let edge = |index: usize| match top * index as f64 / (bands + 1) as f64 {
        mel @ ..15.0 => mel * 1_000.0 / 15.0,
        mel => 1_000.0 * 6.4_f64.powf((mel - 15.0) / 27.0),
    };
    let bin_hertz = f64::from(RATE) / WINDOW as f64;
    let triangle = |band| {
        let [low, peak, high] = [band, band + 1, band + 2].map(edge);
        let first = (low / bin_hertz).ceil() as usize;
        let hertz = (first..).map(|bin| bin as f64 * bin_hertz).take_while(|&hertz| hertz < high);
        let heights = hertz.map(|at| ((at - low) / (peak - low)).min((high - at) / (high - peak)));
        (first, heights.map(|height| (height * 2.0 / (high - low)) as f32).collect())
    };
    (0..bands).map(triangle).collect()
}
