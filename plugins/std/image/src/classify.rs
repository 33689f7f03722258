//! The `classify` stage. It crops, resizes and normalises each image, runs a model that takes `[N,
//! 3, H, W]` floats in RGB, and returns the best-scoring classes for each image, in order.

use rayorch_page::Image;
use rayorch_raster::Raster;
use rayorch_sdk::nn::{Model, Tensor};
use rayorch_sdk::{Context, Result, bail, stage};
use serde::Deserialize;

use crate::labels::{Guess, Labels};

/// The defaults suit models trained on ImageNet.
#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    model: String,
    top: usize,
    /// The input's width and height, if the model does not fix them.
    size: usize,
    /// The share of the shorter side that is kept by a centre crop. 0 resizes the whole image
    /// instead.
    crop: f64,
    mean: [f32; 3],
    std: [f32; 3],
}

impl Default for Config {
    fn default() -> Self {
        let (mean, std) = ([0.485, 0.456, 0.406], [0.229, 0.224, 0.225]);
        Self { model: "image".to_owned(), top: 3, size: 224, crop: 1.0, mean, std }
    }
}

pub struct Classify {
    config: Config,
    model: Model,
    /// Filled by the first batch. Reading a model's metadata loads it, which `new` must not do
    /// because `check` calls `new` too.
    loaded: Option<(Input, Labels)>,
}

#[stage(batch)]
impl Classify {
    fn new(config: Config) -> Result<Self> {
        if config.top == 0 || !(1..=4096).contains(&config.size) {
            bail!("`top` must be at least 1, and `size` from 1 to 4096");
        }
        if !(0.0..=1.0).contains(&config.crop) || !config.std.iter().all(|&std| std > 0.0) {
            bail!("`crop` must be from 0 to 1, and each `std` above 0");
        }
        Ok(Self { model: Model::new(&config.model), config, loaded: None })
    }

    fn run(&mut self, image: Vec<Image>) -> Result<Vec<Vec<Guess>>> {
        let Self { config, model, loaded } = self;
        let (input, labels) = match loaded {
            Some(loaded) => loaded,
            None => loaded.insert((Input::of(model, config.size)?, Labels::of(model)?)),
        };
        let (width, height) = input.size;
        let mut guesses = Vec::new();
        for images in image.chunks(input.batch.unwrap_or(usize::MAX)) {
            let rows = input.batch.unwrap_or(images.len());
            let mut values = Vec::with_capacity(rows * 3 * height * width);
            for image in images {
                config.append(image, input.size, &mut values)?;
            }
            values.resize(rows * 3 * height * width, 0.0);
            let outputs = model.run([("", Tensor::new(&[rows, 3, height, width], &values)?)])?;
            let (dims, scores) = (outputs.first()?.dims(), outputs.first()?.data::<f32>()?);
            if dims.first() != Some(&rows)
                || scores.is_empty()
                || dims.get(1) != Some(&(scores.len() / rows))
            {
                bail!("model `{}` gives {dims:?}, not a score for each class", model.name());
            }
            let scores = scores.chunks(scores.len() / rows).take(images.len());
            guesses.extend(scores.map(|scores| labels.best(scores, config.top)));
        }
        Ok(guesses)
    }
}

impl Config {
    fn append(&self, image: &Image, size: (usize, usize), values: &mut Vec<f32>) -> Result<()> {
        let whole = Raster::read(image)?;
        let seen = if self.crop == 0.0 { whole } else { middle(&whole, size, self.crop) };
        let seen = seen.resized(size.0, size.1);
        for (channel, (mean, std)) in self.mean.into_iter().zip(self.std).enumerate() {
            let levels = seen.pixels().iter().map(|pixel| f32::from(pixel[channel]));
            values.extend(levels.map(|level| (level / 255.0 - mean) / std));
        }
        Ok(())
    }
}

/// Crops the centre of an image to the aspect ratio of `size`. A `share` of 1 takes as much as
/// fits.
fn middle(whole: &Raster, size: (usize, usize), share: f64) -> Raster {
    let (width, height) = (whole.width(), whole.height());
    let scale = share * (width as f64 / size.0 as f64).min(height as f64 / size.1 as f64);
    let side = |side: usize, most| ((side as f64 * scale).round() as usize).clamp(1, most);
    let (across, down) = (side(size.0, width), side(size.1, height));
    let (left, top) = ((width - across) / 2, (height - down) / 2);
    whole.cropped(left..left + across, top..top + down)
}

struct Input {
    /// The batch size, if the model fixes it. Many exports fix it at 1.
    batch: Option<usize>,
    size: (usize, usize),
}

impl Input {
    fn of(model: &Model, default_side: usize) -> Result<Self> {
        let name = model.name();
        let inputs = rayorch_model::inputs(model);
        let inputs =
            inputs.context(format_args!("`{name}` is not among the stage's `models`"))??;
        let shapes: Vec<_> =
            inputs.iter().map(|input| input.shape.as_deref().unwrap_or_default()).collect();
        let [&[batch, 3 | -1, height, width]] = shapes[..] else {
            bail!("model `{name}` takes {shapes:?}, not one image of shape [N, 3, H, W]");
        };
        let fixed = |dim: i64| usize::try_from(dim).ok().filter(|&dim| dim > 0);
        let size = (fixed(width).unwrap_or(default_side), fixed(height).unwrap_or(default_side));
        Ok(Self { batch: fixed(batch), size })
    }
}
