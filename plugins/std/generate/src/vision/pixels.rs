//! How a model wants its images resized, and their levels normalised.

use image::RgbImage;
use rayorch_sdk::nn::Tensor;
use rayorch_sdk::{Result, bail};
use serde::Deserialize;
use serde_json::Value as Json;

use super::resize::Filter;

#[derive(Clone, Copy)]
pub struct Pixels {
    pub filter: Filter,
    /// A level becomes `(level / 255 - mean) / deviation`.
    pub mean: [f32; 3],
    pub deviation: [f32; 3],
}

#[derive(Deserialize)]
struct Settings {
    resample: Option<u8>,
    image_mean: Option<[f32; 3]>,
    image_std: Option<[f32; 3]>,
    rescale_factor: Option<f64>,
}

impl Pixels {
    /// Takes what the image processor's settings give, and keeps the rest.
    pub fn with(self, processor: &Json) -> Result<Self> {
        let steps = ["do_resize", "do_rescale", "do_normalize"];
        if let Some(key) = steps.iter().find(|&&key| processor[key] == false) {
            bail!("`{key} = false` is not implemented");
        }
        let settings = Settings::deserialize(processor)?;
        if settings.rescale_factor.is_some_and(|factor| (factor * 255.0 - 1.0).abs() > 1e-6) {
            bail!("a `rescale_factor` other than 1/255 is not implemented");
        }
        // The numbers are Pillow's.
        let filter = match settings.resample {
            None => self.filter,
            Some(1) => Filter::Lanczos,
            Some(2) => Filter::Bilinear,
            Some(3) => Filter::Bicubic,
            Some(other) => bail!("`resample = {other}` is not implemented"),
        };
        let mean = settings.image_mean.unwrap_or(self.mean);
        Ok(Self { filter, mean, deviation: settings.image_std.unwrap_or(self.deviation) })
    }

    /// The encoder's input for `views`, which are of one size and at least one.
    pub fn tensor(&self, views: &[RgbImage]) -> Result<Tensor> {
        let dims = [views.len(), 3, views[0].height() as usize, views[0].width() as usize];
        let mut values = Vec::with_capacity(dims.iter().product());
        for view in views {
            for (channel, (mean, deviation)) in self.mean.iter().zip(self.deviation).enumerate() {
                let table: [f32; 256] =
                    std::array::from_fn(|level| (level as f32 / 255.0 - mean) / deviation);
                values.extend(view.pixels().map(|pixel| table[usize::from(pixel[channel])]));
            }
        }
        Tensor::new(&dims, &values)
    }
}
