//! Qwen2-VL and Qwen2.5-VL see an image whole, at about its own size.

use rayorch_sdk::{Result, bail};
use serde::Deserialize;
use serde_json::Value as Json;

use super::resize::Filter;
use super::{Layout, Pixels};

/// CLIP's.
pub const PIXELS: Pixels = Pixels {
    filter: Filter::Bicubic,
    mean: [0.481_454_66, 0.457_827_5, 0.408_210_73],
    deviation: [0.268_629_54, 0.261_302_6, 0.275_777_1],
};
const MOST_ASPECT_RATIO: u32 = 200;

pub struct Qwen {
    /// The side of the square that becomes one feature.
    cell: u32,
    min_pixels: u32,
    max_pixels: u32,
}

#[derive(Deserialize)]
struct Settings {
    patch_size: Option<u8>,
    merge_size: Option<u8>,
    min_pixels: Option<u32>,
    max_pixels: Option<u32>,
    size: Option<Size>,
}

/// Both are areas, despite their names.
#[derive(Default, Deserialize)]
struct Size {
    #[serde(alias = "min_pixels")]
    shortest_edge: Option<u32>,
    #[serde(alias = "max_pixels")]
    longest_edge: Option<u32>,
}

impl Qwen {
    pub fn new(processor: &Json, max_tokens: Option<u32>) -> Result<Self> {
        let Settings { patch_size, merge_size, min_pixels, max_pixels, size } =
            Settings::deserialize(processor)?;
        let size = size.unwrap_or_default();
        let cell = u32::from(patch_size.unwrap_or(14)) * u32::from(merge_size.unwrap_or(2));
        if cell == 0 {
            bail!("its `patch_size` or `merge_size` is 0");
        }
        let max_pixels = max_pixels.or(size.longest_edge).unwrap_or(1280 * 28 * 28);
        let max_pixels = max_pixels.min(max_tokens.unwrap_or(u32::MAX).saturating_mul(cell * cell));
        let min_pixels = min_pixels.or(size.shortest_edge).unwrap_or(56 * 56).min(max_pixels);
        Ok(Self { cell, min_pixels, max_pixels })
    }

    pub fn layout(&self, (width, height): (u32, u32), placeholder: &str) -> Result<Layout> {
        if width.max(height) > width.min(height).saturating_mul(MOST_ASPECT_RATIO) {
            bail!(
                "the image is {width} x {height}, and the model takes none that is over \
                 {MOST_ASPECT_RATIO} times as long as it is wide"
            );
        }
        let (width, height) = self.resized((width, height));
        let grid = ((width / self.cell) as usize, (height / self.cell) as usize);
        Ok(Layout { text: placeholder.to_owned(), views: 1, grid })
    }

    /// The nearest size in whole cells whose area is within bounds.
    pub fn resized(&self, (width, height): (u32, u32)) -> (u32, u32) {
        let [cell, least, most] = [self.cell, self.min_pixels, self.max_pixels].map(f64::from);
        let sides = [width, height].map(f64::from);
        let area = sides[0] * sides[1];
        let nearest = sides.map(|side| (side / cell).round_ties_even());
        let cells = match nearest[0] * nearest[1] * cell * cell {
            large if large > most => sides.map(|side| (side / (area / most).sqrt() / cell).floor()),
            small if small < least => {
                sides.map(|side| (side * (least / area).sqrt() / cell).ceil())
            }
            _ => nearest,
        };
        cells.map(|cells| (cells.max(1.0) * cell) as u32).into()
    }
}
