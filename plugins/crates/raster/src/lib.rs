//! RGB images inside a stage, and the steps that prepare one for a model.
//!
//! A stage reads an [`Image`] value into a [`Raster`], then crops, resizes or rotates it. The
//! result either becomes a model's input ([`Raster::append_planes`]) or is written back as an
//! `Image`.

use std::ops::Range;

use rayorch_page::Image;
use rayorch_sdk::{Blob, Result, bail};

/// An 8-bit RGB image in the stage's own memory. Its width and height are never 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Raster {
    width: usize,
    height: usize,
    bytes: Vec<u8>,
}

impl Raster {
    pub fn read(image: &Image) -> Result<Self> {
        let Image { width, height, channels, scale, pixels } = *image;
        let size = (u64::from(width) * u64::from(height)).saturating_mul(channels.into());
        if size == 0 || size != pixels.size() || !matches!(channels, 1 | 3) {
            bail!("{} bytes are not a {width} x {height} grey or RGB image", pixels.size());
        }
        if !(scale.is_finite() && scale > 0.0) {
            bail!("an image's scale must be more than 0, not {scale}");
        }
        let mut bytes = pixels.read_all();
        if channels == 1 {
            bytes = bytes.iter().map(|&grey| [grey; 3]).collect::<Vec<_>>().into_flattened();
        }
        Ok(Self { width: width as usize, height: height as usize, bytes })
    }

    /// Copies the pixels to a new blob. `scale` is in pixels per point of the page.
    pub fn write(&self, scale: f32) -> Image {
        let pixels = Blob::write(&self.bytes);
        Image { width: self.width as u32, height: self.height as u32, channels: 3, scale, pixels }
    }

    /// Encodes the image as a PNG file, quickly rather than tightly.
    pub fn png(&self) -> Result<Vec<u8>> {
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&self.bytes)?;
        writer.finish()?;
        Ok(file)
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn height(&self) -> usize {
        self.height
    }

    /// Row by row from the top.
    #[inline]
    pub fn pixels(&self) -> &[[u8; 3]] {
        self.bytes.as_chunks().0
    }

    pub fn pixels_mut(&mut self) -> &mut [[u8; 3]] {
        self.bytes.as_chunks_mut().0
    }

    /// Builds an image by calling `pixel(x, y)` for each position. Neither side may be 0.
    pub fn from_fn(width: usize, height: usize, pixel: impl Fn(usize, usize) -> [u8; 3]) -> Self {
        let mut pixels = Vec::with_capacity(width * height);
        for y in 0..height {
            pixels.extend((0..width).map(|x| pixel(x, y)));
        }
        Self { width, height, bytes: pixels.into_flattened() }
    }

    /// Copies the given columns of the given rows. Both ranges must be inside the image and not empty.
    pub fn cropped(&self, columns: Range<usize>, rows: Range<usize>) -> Self {
        let (width, height) = (columns.len(), rows.len());
        let mut pixels = Vec::with_capacity(width * height);
        for y in rows {
            pixels.extend_from_slice(&self.pixels()[y * self.width..][columns.clone()]);
        }
        Self { width, height, bytes: pixels.into_flattened() }
    }

    pub fn resized(&self, width: usize, height: usize) -> Self {
        let columns = taps(self.width, width);
        let row_bytes = self.width * 3;
        let (mut row, mut bytes) = (vec![0.0; row_bytes], Vec::with_capacity(width * height * 3));
        for (top, weights) in taps(self.height, height) {
            row.fill(0.0);
            for (source, weight) in
                self.bytes[top * row_bytes..].chunks_exact(row_bytes).zip(weights)
            {
                row.iter_mut()
                    .zip(source)
                    .for_each(|(sum, &value)| *sum += weight * f32::from(value));
            }
            for (left, weights) in &columns {
                let pixels = row.as_chunks::<3>().0[*left..].iter().zip(weights);
                let sum = pixels.fold([0.5; 3], |[r, g, b], (pixel, weight)| {
                    [r + pixel[0] * weight, g + pixel[1] * weight, b + pixel[2] * weight]
                });
                bytes.extend(sum.map(|value| value as u8));
            }
        }
        Self { width, height, bytes }
    }

    /// Rotates the image clockwise.
    pub fn turned(self, quarter_turns: u8) -> Self {
        let (width, height, pixels) = (self.width, self.height, self.pixels());
        match quarter_turns % 4 {
            0 => self,
            1 => Self::from_fn(height, width, |x, y| pixels[(height - 1 - x) * width + y]),
            2 => Self::from_fn(width, height, |x, y| pixels[(height - y) * width - 1 - x]),
            _ => Self::from_fn(height, width, |x, y| pixels[x * width + width - 1 - y]),
        }
    }

    /// Appends the blue, green and red planes as `(value / 255 - mean) / deviation`, with each row
    /// padded with zeros to `row_length`.
    pub fn append_planes(
        &self,
        planes: &mut Vec<f32>,
        row_length: usize,
        mean: [f32; 3],
        deviation: [f32; 3],
    ) {
        for plane in 0..3 {
            let table: [f32; 256] = std::array::from_fn(|value| {
                (value as f32 / 255.0 - mean[plane]) / deviation[plane]
            });
            for row in self.pixels().chunks_exact(self.width) {
                planes.extend(row.iter().map(|pixel| table[usize::from(pixel[2 - plane])]));
                planes.resize(planes.len() + row_length - self.width, 0.0);
            }
        }
    }
}

/// Computes the filter for resampling one axis from `from` pixels to `to`. For each output pixel,
/// it gives the first source pixel and the weights from there on. The filter is a triangle:
/// bilinear when enlarging, and close to an area average when shrinking.
fn taps(from: usize, to: usize) -> Vec<(usize, Vec<f32>)> {
    let step = from as f32 / to as f32;
    let radius = (step.max(1.0) + 1.0) / 2.0;
    let taps_of = |index: usize| {
        let center = ((index as f32 + 0.5) * step - 0.5).clamp(0.0, (from - 1) as f32);
        let first = (center - radius + 1.0) as usize;
        let weights = (first..from).map(|source| radius - (source as f32 - center).abs());
        let weights: Vec<f32> = weights.take_while(|&weight| weight > 0.0).collect();
        let total: f32 = weights.iter().sum();
        (first, weights.iter().map(|weight| weight / total).collect())
    };
    (0..to).map(taps_of).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resizing_averages_and_keeps_flat_colour() {
        let stripes = Raster::from_fn(8, 6, |x, _| [x as u8 % 2 * 200, 255, 0]);
        assert_eq!(stripes.resized(4, 1).pixels(), [[100, 255, 0]; 4]);
        assert_eq!(stripes.resized(8, 6), stripes);
        assert!(stripes.resized(19, 7).pixels().iter().all(|pixel| pixel[1..] == [255, 0]));
    }

    #[test]
    fn a_crop_holds_the_pixels_of_its_ranges() {
        let crop = Raster::from_fn(5, 4, |x, y| [x as u8, y as u8, 9]).cropped(2..5, 1..3);
        assert_eq!(crop, Raster::from_fn(3, 2, |x, y| [x as u8 + 2, y as u8 + 1, 9]));
    }

    #[test]
    fn an_image_must_fit_its_bytes() {
        let image = Image {
            width: 2,
            height: 2,
            channels: 1,
            scale: 1.0,
            pixels: Blob::write(&[1, 2, 3, 4]),
        };
        assert_eq!(Raster::read(&image).unwrap().pixels()[3], [4; 3]);
        assert!(Raster::read(&Image { channels: 3, ..image }).is_err());
    }
}
