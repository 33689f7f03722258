//! Seeded random numbers, tensors made of them, and their comparison.

use std::time::{Duration, Instant};

use super::Failure;
use crate::{ElementType, Tensor};

/// How far an output may be from the CPU's, as a share of the CPU's largest value. Half precision
/// and TF32 round each product by up to 0.0005, and layers add those errors up.
const TOLERANCE: f32 = 0.02;
const TIMED_FOR: Duration = Duration::from_millis(100);

/// SplitMix64.
pub struct Noise(pub u64);

impl Noise {
    pub fn below(&mut self, bound: u32) -> u32 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (((mixed >> 32) * u64::from(bound)) >> 32) as u32
    }

    /// Uniform around 0, with this standard deviation.
    pub fn values(&mut self, count: usize, deviation: f32) -> Vec<f32> {
        const STEPS: u32 = 1 << 24;
        let width = deviation * 12_f32.sqrt();
        (0..count).map(|_| (self.below(STEPS) as f32 / STEPS as f32 - 0.5) * width).collect()
    }

    /// The weights of a layer that sums `summed` inputs. They are larger than usual, so that
    /// attention singles tokens out, and a mistake in any layer shows in the output.
    pub fn weights(&mut self, count: usize, summed: usize) -> Vec<f32> {
        self.values(count, 1.4 / (summed as f32).sqrt())
    }

    pub fn tensor(&mut self, shape: &[u32]) -> Tensor {
        floats(shape, self.values(shape.iter().product::<u32>() as usize, 1.0))
    }
}

pub fn floats(shape: &[u32], values: impl IntoIterator<Item = f32>) -> Tensor {
    let data = values.into_iter().flat_map(f32::to_le_bytes).collect();
    Tensor { element: ElementType::F32, shape: shape.to_vec(), data }
}

pub fn integers(shape: &[u32], values: impl IntoIterator<Item = i64>) -> Tensor {
    let data = values.into_iter().flat_map(i64::to_le_bytes).collect();
    Tensor { element: ElementType::I64, shape: shape.to_vec(), data }
}

/// Compares the bytes of two tensors of floats.
pub fn compare(output: &'static str, found: &[u8], expected: &[u8]) -> Result<(), Failure> {
    let read = |bytes: &[u8]| -> Vec<f32> {
        bytes.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value)).collect()
    };
    let (found, expected) = (read(found), read(expected));
    if found.len() != expected.len() {
        return Err(Failure::Size { output, found: found.len(), expected: expected.len() });
    }
    // By `total_cmp`, the absolute value of a NaN is larger than any number.
    let largest = |values: Vec<f32>| values.into_iter().map(f32::abs).max_by(f32::total_cmp);
    let error = largest(found.iter().zip(&expected).map(|(a, b)| a - b).collect());
    let share = error.zip(largest(expected)).map_or(f32::NAN, |(error, size)| error / size);
    if share <= TOLERANCE { Ok(()) } else { Err(Failure::Values { output, share }) }
}

/// Repeats `work` for a moment, and returns how many times a second it ran.
pub async fn rate(mut work: impl AsyncFnMut() -> Result<(), Failure>) -> Result<f64, Failure> {
    // The first run of a shape may include planning it.
    work().await?;
    let (start, mut runs) = (Instant::now(), 0_u32);
    while runs == 0 || start.elapsed() < TIMED_FOR {
        work().await?;
        runs += 1;
    }
    Ok(f64::from(runs) / start.elapsed().as_secs_f64())
}
