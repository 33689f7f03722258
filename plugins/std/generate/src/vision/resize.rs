//! Resizes an image to the very pixels that Pillow gives, which is what the models were trained on.
//! The Rust libraries round their weights differently, and that is enough to change a reply.

use std::f64::consts::PI;

use image::RgbImage;

/// Weights are integers with this many bits after the point.
const FRACTION_BITS: u32 = 22;
const HALF: i32 = 1 << (FRACTION_BITS - 1);

#[derive(Clone, Copy)]
pub enum Filter {
    Bilinear,
    Bicubic,
    Lanczos,
}

impl Filter {
    /// Resizes across and then down. No side may be 0.
    pub fn resize(self, mut image: RgbImage, (width, height): (u32, u32)) -> RgbImage {
        if image.width() != width {
            image = self.across(&image, width);
        }
        if image.height() != height {
            image = self.down(&image, height);
        }
        image
    }

    fn across(self, image: &RgbImage, width: u32) -> RgbImage {
        let taps = self.taps(image.width(), width);
        let mut resized = RgbImage::new(width, image.height());
        let rows = image.as_chunks::<3>().0.chunks_exact(image.width() as usize);
        for (row, new_row) in rows.zip(resized.as_chunks_mut().0.chunks_exact_mut(taps.len())) {
            for ((first, weights), new_pixel) in taps.iter().zip(new_row) {
                let mut sums = [HALF; 3];
                for (pixel, weight) in row[*first..].iter().zip(weights) {
                    add(&mut sums, pixel, *weight);
                }
                *new_pixel = sums.map(level);
            }
        }
        resized
    }

    fn down(self, image: &RgbImage, height: u32) -> RgbImage {
        let (taps, row_bytes) = (self.taps(image.height(), height), image.width() as usize * 3);
        let (mut resized, mut sums) = (RgbImage::new(image.width(), height), vec![0; row_bytes]);
        for ((first, weights), new_row) in taps.into_iter().zip(resized.chunks_exact_mut(row_bytes))
        {
            sums.fill(HALF);
            for (row, weight) in image.chunks_exact(row_bytes).skip(first).zip(weights) {
                add(&mut sums, row, weight);
            }
            new_row.iter_mut().zip(&sums).for_each(|(new, &sum)| *new = level(sum));
        }
        resized
    }

    /// For each of `to` new pixels along an axis, the first old pixel and the weights from there on.
    fn taps(self, from: u32, to: u32) -> Vec<(usize, Vec<i32>)> {
        let step = f64::from(from) / f64::from(to);
        // When shrinking, the filter is widened so that it averages.
        let width = step.max(1.0);
        let reach = self.radius() * width;
        let taps = |new: u32| {
            let centre = (f64::from(new) + 0.5) * step;
            let old = (centre - reach + 0.5) as u32..from.min((centre + reach + 0.5) as u32);
            let weights = old.clone().map(|old| self.at((f64::from(old) - centre + 0.5) / width));
            let total: f64 = weights.clone().sum();
            let fixed = |weight: f64| (weight / total * f64::from(2 * HALF)).round() as i32;
            (old.start as usize, weights.map(fixed).collect())
        };
        (0..to).map(taps).collect()
    }

    fn radius(self) -> f64 {
        match self {
            Self::Bilinear => 1.0,
            Self::Bicubic => 2.0,
            Self::Lanczos => 3.0,
        }
    }

    fn at(self, distance: f64) -> f64 {
        let sinc = |x: f64| if x == 0.0 { 1.0 } else { (x * PI).sin() / (x * PI) };
        match (self, distance.abs()) {
            (_, x) if x >= self.radius() => 0.0,
            (Self::Bilinear, x) => 1.0 - x,
            // The Catmull-Rom spline.
            (Self::Bicubic, x @ ..1.0) => (1.5 * x - 2.5) * x * x + 1.0,
            (Self::Bicubic, x) => ((2.5 - 0.5 * x) * x - 4.0) * x + 2.0,
            (Self::Lanczos, x) => sinc(x) * sinc(x / 3.0),
        }
    }
}

#[inline(always)]
fn add(sums: &mut [i32], levels: &[u8], weight: i32) {
    sums.iter_mut().zip(levels).for_each(|(sum, &level)| *sum += weight * i32::from(level));
}

fn level(sum: i32) -> u8 {
    (sum >> FRACTION_BITS).clamp(0, 255) as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The numbers are Pillow 12's: the sum of each byte times its place, from 1.
    #[test]
    fn the_pixels_are_those_of_pillow() {
        let image =
            RgbImage::from_fn(37, 23, |x, y| [x * x * y, x * 7, y * 90].map(|it| it as u8).into());
        for (filter, size, expected) in [
            (Filter::Bilinear, (50, 9), 112_324_987),
            (Filter::Bicubic, (14, 56), 339_420_531),
            (Filter::Lanczos, (128, 5), 229_658_245),
        ] {
            let resized = filter.resize(image.clone(), size);
            let sum: u64 = resized.iter().zip(1..).map(|(&byte, at)| u64::from(byte) * at).sum();
            assert_eq!(sum, expected, "{size:?}");
        }
    }
}
