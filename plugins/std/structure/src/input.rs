//! Turns an image into a model's input, with the channel order and scaling that it was trained on.

use rayorch_raster::Raster;
use rayorch_sdk::Result;
use rayorch_sdk::nn::Tensor;

/// Each plane holds `(level / 255 - mean) / deviation`. Both arrays are in the order of the planes.
#[derive(Clone, Copy)]
pub struct Planes {
    red_first: bool,
    mean: [f32; 3],
    deviation: [f32; 3],
}

impl Planes {
    /// From 0 to 1.
    pub const PLAIN_RGB: Self = Self { red_first: true, mean: [0.0; 3], deviation: [1.0; 3] };
    pub const IMAGENET_RGB: Self =
        Self { red_first: true, mean: [0.485, 0.456, 0.406], deviation: [0.229, 0.224, 0.225] };
    /// PaddleOCR's older models apply ImageNet's figures, in the same order, to BGR planes.
    pub const IMAGENET_BGR: Self = Self { red_first: false, ..Self::IMAGENET_RGB };

    /// Builds a `width` by `height` tensor with `image` at the top left and zeros elsewhere.
    pub fn tensor(self, image: &Raster, width: usize, height: usize) -> Result<Tensor> {
        let mut values = vec![0.0; 3 * width * height];
        for (index, plane) in values.chunks_mut(width * height).enumerate() {
            let channel = if self.red_first { index } else { 2 - index };
            let scaled: [f32; 256] = std::array::from_fn(|level| {
                (level as f32 / 255.0 - self.mean[index]) / self.deviation[index]
            });
            for (row, pixels) in plane.chunks_mut(width).zip(image.pixels().chunks(image.width())) {
                for (value, pixel) in row.iter_mut().zip(pixels) {
                    *value = scaled[usize::from(pixel[channel])];
                }
            }
        }
        Tensor::new(&[1, 3, height, width], &values)
    }
}
