//! The `detect` stage: an image becomes its lines, upright and level.
//!
//! Which way is up is found without a third model. The shapes of the lines leave two candidates,
//! and the recognition model reads text far better the right way up.

use rayorch_page::{Image, Rect};
use rayorch_raster::Raster;
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, bail, stage};
use serde::Deserialize;

use crate::Crop;
use crate::alphabet::Reading;
use crate::cut::cut;
use crate::finder::{Finder, unshrunk};
use crate::geometry::{Point, Strip};
use crate::reader::{LINE_HEIGHT, Reader, line_width};

/// How far a core is grown to give the box that is reported, which hugs the letters.
const BOX_MARGIN: f32 = 1.2;
/// A core this many times higher than wide may be a line that runs up or down.
const UPRIGHT_ASPECT: f32 = 2.0;

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    model: String,
    /// Whether to find and correct quarter turns, which needs `recognizer` to be granted.
    orient: bool,
    recognizer: String,
    /// The size at which the model sees a page, and the most for a page of small print.
    pixels: u32,
    max_pixels: u32,
    /// The probability from which a pixel counts as text, and the least mean of a line's pixels.
    threshold: f32,
    min_score: f32,
    /// How far a line's core is grown to give its crop.
    margin: f32,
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
        }
    }
}

pub struct Detect {
    finder: Finder,
    /// Only if `orient` is on.
    reader: Option<Reader>,
    margin: f32,
}

#[stage]
impl Detect {
    fn new(config: Config) -> Result<Self> {
        let Config { model, orient, recognizer, pixels, max_pixels, threshold, min_score, margin } =
            config;
        if ![threshold, min_score].iter().all(|value| (0.0..=1.0).contains(value)) {
            bail!("`threshold` and `min_score` must be from 0 to 1");
        }
        if pixels.min(max_pixels) < 1024 || !(0.0..=10.0).contains(&margin) {
            bail!("`pixels` and `max_pixels` must be at least 1024, and `margin` from 0 to 10");
        }
        let finder = Finder { model: Model::new(model), pixels, max_pixels, threshold, min_score };
        Ok(Self { finder, reader: orient.then(|| Reader::new(&recognizer)), margin })
    }

    fn run(&mut self, image: Image) -> Result<Vec<Crop>> {
        let mut page = Raster::read(&image)?;
        let mut found = self.finder.find(&page, image.scale)?;
        let turns = self.page_turns(&page, &found.cores)?;
        if turns != 0 {
            // Looking again gives a page the same lines whichever way it was scanned.
            page = page.turned(turns);
            found = self.finder.find(&page, image.scale)?;
        }
        let crop = |&core: &Strip| {
            let strip = unshrunk(core, self.margin).turned(self.line_turns(&page, core)?);
            let scale = image.scale * LINE_HEIGHT as f32 / strip.height;
            let rect = straightened(unshrunk(core, BOX_MARGIN), &page, found.skew, image.scale);
            Ok(Crop { image: cut_line(&page, strip).write(scale), rect, turns })
        };
        found.cores.iter().map(crop).collect()
    }
}

impl Detect {
    fn page_turns(&self, page: &Raster, cores: &[Strip]) -> Result<u8> {
        const SAMPLE_LINES: usize = 6;
        let leaning = cores.iter().map(|core| core.height - core.width).sum::<f32>();
        let is_sideways = leaning > 0.0;
        let mut samples: Vec<Strip> = cores
            .iter()
            .filter(|core| (core.height > core.width) == is_sideways)
            .copied()
            .collect();
        samples.sort_by(|a, b| b.length().total_cmp(&a.length()));
        samples.truncate(SAMPLE_LINES);
        // A few lone characters can be higher than wide on an upright page.
        let has_lines = samples.iter().any(|core| core.height >= 2.0 * UPRIGHT_ASPECT * core.width);
        let candidates: &[u8] = match (is_sideways, has_lines) {
            (false, _) => &[0, 2],
            (true, true) => &[3, 1],
            (true, false) => &[0, 3, 1],
        };
        self.best_turns(page, &samples, candidates)
    }

    /// For a line that runs up or down an upright page, such as an axis label.
    fn line_turns(&self, page: &Raster, core: Strip) -> Result<u8> {
        if core.height < UPRIGHT_ASPECT * core.width {
            return Ok(0);
        }
        self.best_turns(page, &[core], &[0, 3, 1])
    }

    /// The candidate under which `samples` read best. The first wins unless another is clearly
    /// better, and reading stops once one is well ahead.
    fn best_turns(&self, page: &Raster, samples: &[Strip], candidates: &[u8]) -> Result<u8> {
        const SAMPLE_ASPECT: f32 = 6.0;
        const FIRST_BONUS: f32 = 0.5;
        const DECISIVE_LEAD: f32 = 8.0;
        let Some(reader) = &self.reader else { return Ok(0) };
        let mut ranking: Vec<(u8, f32)> = candidates.iter().map(|&turns| (turns, 0.0)).collect();
        ranking[0].1 = FIRST_BONUS;
        for &core in samples {
            let sample = |&(turns, _): &(u8, f32)| {
                let strip = unshrunk(core, self.margin).turned(turns);
                cut_line(
                    page,
                    Strip { width: strip.width.min(SAMPLE_ASPECT * strip.height), ..strip },
                )
            };
            let readings = reader.read(&ranking.iter().map(sample).collect::<Vec<_>>())?;
            for ((_, score), reading) in ranking.iter_mut().zip(&readings) {
                *score += evidence(reading);
            }
            ranking.sort_by(|a, b| b.1.total_cmp(&a.1));
            if ranking[0].1 - ranking[1].1 >= DECISIVE_LEAD {
                break;
            }
        }
        Ok(ranking[0].0)
    }
}

/// About the number of characters that were surely read. Upside down, the model still makes out
/// some, but with doubt, which the power weighs heavily.
fn evidence(reading: &Reading) -> f32 {
    reading.text.chars().filter(|c| c.is_alphanumeric()).count() as f32 * reading.confidence.powi(6)
}

fn cut_line(page: &Raster, strip: Strip) -> Raster {
    cut(page, strip, line_width(strip.width, strip.height), LINE_HEIGHT)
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
