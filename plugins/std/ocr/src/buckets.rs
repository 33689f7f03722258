//! Rounds the shapes of a model's inputs up to a few sizes, called *buckets*.
//!
//! On a GPU, cuDNN plans every convolution again when the shape changes, which can take longer than
//! computing on the padding. On a CPU, padding costs as much as text and saves nothing.

use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, bail};

/// Whether to use buckets: as the config has `chosen`, and otherwise on a GPU. Loads the model.
pub fn are_wanted(model: &Model, chosen: Option<bool>) -> Result<bool> {
    let Some(device) = model.metadata("rayorch.device") else {
        bail!("model `{}` is not granted: add it to the stage's `models`", model.name());
    };
    Ok(chosen.unwrap_or(device != "cpu"))
}

/// A side of the detector's input: 128, 192, 256, 384, 512, 768 and so on.
pub fn page_side(pixels: usize) -> usize {
    let power = pixels.max(128).next_power_of_two();
    if pixels > 128 && pixels <= power / 4 * 3 { power / 4 * 3 } else { power }
}

/// The width of the recognizer's input: 256, 512, 1024 and so on.
pub fn line_width(pixels: usize) -> usize {
    pixels.max(256).next_power_of_two()
}

/// The number of lines in the recognizer's input: 4, 8, 16 and so on.
pub fn line_count(lines: usize) -> usize {
    lines.max(4).next_power_of_two()
}
