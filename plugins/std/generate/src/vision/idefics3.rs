//! Idefics3 and SmolVLM see an image as square tiles, followed by the whole image in one more.

use std::fmt::Write as _;

use image::RgbImage;
use image::imageops::crop_imm;
use rayorch_sdk::{Result, bail};
use serde_json::Value as Json;

use super::resize::Filter;
use super::{Layout, Pixels};

pub const PIXELS: Pixels = Pixels { filter: Filter::Lanczos, mean: [0.5; 3], deviation: [0.5; 3] };
const BORDER: &str = "<fake_token_around_image>";
const MOST_SIDE: u32 = 4096;

pub struct Idefics3 {
    /// Every image is first scaled, up or down, until its longer side is this.
    side: u32,
    tile: u32,
    /// The features along one side of a tile.
    features: usize,
    splits: bool,
}

impl Idefics3 {
    pub fn new(config: &Json, processor: &Json, max_tokens: Option<u32>) -> Result<Self> {
        let number = |json: &Json, default: u32| match json.as_u64().unwrap_or(default.into()) {
            number if (1..=MOST_SIDE.into()).contains(&number) => Ok(number as u32),
            number => bail!("{number} is not a size from 1 to {MOST_SIDE}"),
        };
        let tile = number(&processor["max_image_size"]["longest_edge"], 364)?;
        let side = number(&processor["size"]["longest_edge"], 4 * 364)?;
        let patches = tile / number(&config["vision_config"]["patch_size"], 32)?;
        let features = (patches / number(&config["scale_factor"], 2)?).max(1);
        // A square image has the most tiles, and one view more for the whole.
        let views = max_tokens.unwrap_or(u32::MAX) / features.pow(2);
        let side = side.min(views.saturating_sub(1).isqrt().max(1) * tile);
        let splits = processor["do_image_splitting"] != false;
        Ok(Self { side, tile, features: features as usize, splits })
    }

    pub fn layout(&self, size: (u32, u32), placeholder: &str) -> Layout {
        let (columns, rows) = self.tiles(self.scaled(size));
        let mut text = String::new();
        for row in 1..=rows {
            for column in 1..=columns {
                let _ = write!(text, "{BORDER}<row_{row}_col_{column}>{placeholder}");
            }
            text += if row == rows { "\n\n" } else { "\n" };
        }
        let _ = write!(text, "{BORDER}<global-img>{placeholder}{BORDER}");
        Layout { text, views: (columns * rows) as usize + 1, grid: (self.features, self.features) }
    }

    pub fn views(&self, image: RgbImage, filter: Filter) -> Vec<RgbImage> {
        let (tile, scaled) = (self.tile, self.scaled(image.dimensions()));
        let (columns, rows) = self.tiles(scaled);
        let mut image = filter.resize(image, scaled);
        if rows > 0 {
            image = filter.resize(image, (columns * tile, rows * tile));
        }
        let corners = (0..rows).flat_map(|y| (0..columns).map(move |x| (x * tile, y * tile)));
        let tiles = corners.map(|(x, y)| crop_imm(&image, x, y, tile, tile).to_image());
        let mut views: Vec<_> = tiles.collect();
        views.push(filter.resize(image, (tile, tile)));
        views
    }

    fn scaled(&self, size: (u32, u32)) -> (u32, u32) {
        with_longer_side(size, self.side, |shorter| shorter.next_multiple_of(2).max(1))
    }

    /// The columns and rows of tiles for a scaled image. There are none if it fits in one.
    fn tiles(&self, size: (u32, u32)) -> (u32, u32) {
        let whole = |side: u32| side.max(1).next_multiple_of(self.tile);
        let (width, height) = with_longer_side(size, whole(size.0.max(size.1)), whole);
        let is_split = self.splits && width.max(height) > self.tile;
        if is_split { (width / self.tile, height / self.tile) } else { (0, 0) }
    }
}

/// Scales a size. The arithmetic follows that of `transformers` step by step, because its rounding
/// errors decide the number of tiles.
fn with_longer_side(size: (u32, u32), longer: u32, round: impl Fn(u32) -> u32) -> (u32, u32) {
    let aspect = f64::from(size.0) / f64::from(size.1);
    if size.0 >= size.1 {
        (longer, round((f64::from(longer) / aspect) as u32))
    } else {
        (round((f64::from(longer) * aspect) as u32), longer)
    }
}
