//! The `detect` stage: cuts a page's image into one horizontal image for each line of text.
//!
//! [`Finder`] locates the *core* of each line, a shrunken box along its middle. [`Orientation`]
//! decides which way up the page is. Each core is then grown back to its line's full size and cut
//! out.

use rayorch_page::{Image, Rect};
use rayorch_raster::Raster;
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, bail, stage};
use serde::Deserialize;

use crate::Crop;
use crate::cut::cut_line;
use crate::finder::{Finder, unshrunk};
use crate::geometry::{Point, Strip};
use crate::orientation::Orientation;
use crate::reader::{LINE_HEIGHT, Reader};

/// The unclip ratio for a line's reported box, which fits the letters more tightly than its crop.
const BOX_MARGIN: f32 = 1.2;

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    model: String,
    /// Whether to find and correct quarter turns, which needs `recognizer` to be granted.
    orient: bool,
    recognizer: String,
    /// The number of pixels that a page is resized to for the model, and the most for a second pass
    /// over small print.
    pixels: u32,
    max_pixels: u32,
    /// A pixel is text if its probability is above `threshold`. A line is kept if its pixels' mean
    /// is at least `min_score`.
    threshold: f32,
    min_score: f32,
    /// How far a line's core is grown to give its crop (PaddleOCR's unclip ratio).
    margin: f32,
    /// Whether to pad the models' inputs to a few shapes. By default only a GPU does.
    buckets: Option<bool>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            model: "ocr-det".into(),
            orient: true,
            recognizer: "ocr-rec".into(),
            pixels: 1_300_000,
            max_pixels: 5_000_000,
            threshold: 0.25,
            min_score: 0.5,
            margin: 1.6,
            buckets: None,
        }
    }
}

pub struct Detect {
    finder: Finder,
    /// `None` if `orient` is off: pages and lines are then taken as upright.
    orientation: Option<Orientation>,
    margin: f32,
}

#[stage]
impl Detect {
    fn new(config: Config) -> Result<Self> {
        let Config {
            model,
            orient,
            recognizer,
            pixels,
            max_pixels,
            threshold,
            min_score,
            margin,
            buckets,
        } = config;
        if ![threshold, min_score].iter().all(|value| (0.0..=1.0).contains(value)) {
            bail!("`threshold` and `min_score` must be from 0 to 1");
        }
        if pixels.min(max_pixels) < 1024 || !(0.0..=10.0).contains(&margin) {
            bail!("`pixels` and `max_pixels` must be at least 1024, and `margin` from 0 to 10");
        }
        let finder =
            Finder { model: Model::new(model), pixels, max_pixels, threshold, min_score, buckets };
        let orientation =
            orient.then(|| Orientation { reader: Reader::new(&recognizer, buckets), margin });
        Ok(Self { finder, orientation, margin })
    }

    fn run(&mut self, image: Image) -> Result<Vec<Crop>> {
        let mut page = Raster::read(&image)?;
        let mut found = self.finder.find(&page, image.scale)?;
        let orientation = self.orientation.as_ref();
        let turns = orientation.map_or(Ok(0), |it| it.page_turns(&page, &found.cores))?;
        if turns != 0 {
            // Detecting again on the upright image gives the same lines whichever way up the page
            // was scanned.
            page = page.turned(turns);
            found = self.finder.find(&page, image.scale)?;
        }
        let crop = |&core: &Strip| {
            let line_turns = orientation.map_or(Ok(0), |it| it.line_turns(&page, core))?;
            let strip = unshrunk(core, self.margin).turned(line_turns);
            let scale = image.scale * LINE_HEIGHT as f32 / strip.height;
            let rect = straightened(unshrunk(core, BOX_MARGIN), &page, found.skew, image.scale);
            Ok(Crop { image: cut_line(&page, strip).write(scale), rect, turns })
        };
        found.cores.iter().map(crop).collect()
    }
}

/// The box of `strip`, in points, once the page's skew is undone about its middle.
fn straightened(strip: Strip, page: &Raster, skew: f32, scale: f32) -> Rect {
    let middle = Point { x: page.width() as f32 / 2.0, y: page.height() as f32 / 2.0 };
    let offset =
        Point { x: strip.center.x - middle.x, y: strip.center.y - middle.y }.rotated(-skew);
    let (x, y) = (middle.x + offset.x, middle.y + offset.y);
    let (half_width, half_height) = (strip.width / 2.0, strip.height / 2.0);
    Rect::from(
        [x - half_width, y - half_height, x + half_width, y + half_height].map(|side| side / scale),
    )
}
