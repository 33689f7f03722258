//! Finds lines of text with a DB (differentiable binarisation) detection model.
//!
//! The model gives each pixel a probability of being text. It is trained to mark only the *core* of
//! each line, a shrunken box along its middle, so that neighbouring lines stay apart. This module
//! fits a rotated box to each marked region, and [`unshrunk`] grows a core back to the size of its
//! line.

use rayorch_raster::Raster;
use rayorch_sdk::nn::{Model, Tensor};
use rayorch_sdk::{Result, bail, log};

use crate::geometry::{Point, Strip, weighted_median};
use crate::{buckets, regions};

/// The width and height of the model's input must be multiples of this.
const STRIDE: usize = 32;
/// When cores are thinner than `MIN_CORE`, in the model's pixels, lines start to merge or go
/// missing. A second pass then aims for `GOOD_CORE`.
const MIN_CORE: f32 = 4.5;
const GOOD_CORE: f32 = 7.0;
/// Below `MIN_SCALE` of the model's pixels per point, ordinary print can vanish altogether. A
/// second pass then aims for `GOOD_SCALE`.
const MIN_SCALE: f32 = 0.75;
const GOOD_SCALE: f32 = 1.4;
/// A core keeps its own angle only if it is this many times longer than thick. Shorter ones take
/// the page's skew.
const LINE_ASPECT: f32 = 5.0;

pub struct Finder {
    pub model: Model,
    pub pixels: u32,
    pub max_pixels: u32,
    pub threshold: f32,
    pub min_score: f32,
    pub buckets: Option<bool>,
}

/// The cores of a page's lines, in the page's pixels.
pub struct Found {
    pub cores: Vec<Strip>,
    /// The angle that most lines share.
    pub skew: f32,
}

impl Found {
    fn length(&self) -> f32 {
        self.cores.iter().map(|core| core.length()).sum()
    }
}

impl Finder {
    /// Finds the lines of a page that has `scale` pixels per point. The model's cost grows with the
    /// pixel count, so the first pass is at a low resolution. A page whose print is, or may be, too
    /// small for that gets a second pass at a higher one.
    pub fn find(&self, page: &Raster, scale: f32) -> Result<Found> {
        const MAX_ZOOM: f32 = 1.5;
        const WORTHWHILE_GAIN: f32 = 1.25;
        let area = (page.width() * page.height()) as f32;
        let zoom_for = |pixels: u32| (pixels as f32 / area).sqrt().min(MAX_ZOOM);
        let zoom = zoom_for(self.pixels.min(self.max_pixels));
        let found = self.find_at(page, zoom)?;

        let thicknesses = found.cores.iter().map(|core| (core.thickness(), core.length()));
        let thin_core = weighted_median(thicknesses).filter(|core| core * zoom < MIN_CORE);
        let for_thin = thin_core.map(|core| GOOD_CORE / core);
        let for_large = (zoom * scale < MIN_SCALE).then(|| GOOD_SCALE / scale);
        let wanted = for_thin.into_iter().chain(for_large).fold(0.0, f32::max);
        let closer_zoom = wanted.min(zoom_for(self.max_pixels));
        if closer_zoom < zoom * WORTHWHILE_GAIN {
            return Ok(found);
        }
        // Many scans declare a huge page size but hold ordinary print, whose lines break up at a
        // high resolution. So page size alone does not make the second result win: it must find
        // more text.
        let closer = self.find_at(page, closer_zoom)?;
        let finds_more = closer.length() > found.length() * WORTHWHILE_GAIN;
        Ok(if thin_core.is_some() || finds_more { closer } else { found })
    }

    fn find_at(&self, page: &Raster, zoom: f32) -> Result<Found> {
        let side =
            |size: usize| ((size as f32 * zoom / STRIDE as f32).round() as usize).max(1) * STRIDE;
        let (width, height) = (side(page.width()), side(page.height()));
        let map = self.probabilities(&page.resized(width, height))?;

        let (x_scale, y_scale) =
            (page.width() as f32 / width as f32, page.height() as f32 / height as f32);
        let mut hulls = regions::hulls(&map, width, self.threshold, self.min_score);
        for point in hulls.iter_mut().flatten() {
            *point = Point { x: point.x * x_scale, y: point.y * y_scale };
        }
        Ok(fit(&hulls))
    }

    /// The probability that each pixel is text, row by row.
    fn probabilities(&self, page: &Raster) -> Result<Vec<f32>> {
        const MEAN: [f32; 3] = [0.485, 0.456, 0.406];
        const DEVIATION: [f32; 3] = [0.229, 0.224, 0.225];
        let padded;
        let seen = if buckets::are_wanted(&self.model, self.buckets)? {
            padded = in_bucket(page);
            &padded
        } else {
            page
        };
        let (width, height) = (seen.width(), seen.height());
        log::debug!("finding lines in {width} by {height} pixels");
        let mut planes = Vec::with_capacity(3 * width * height);
        seen.append_planes(&mut planes, width, MEAN, DEVIATION);
        let outputs = self.model.run([("", Tensor::new(&[1, 3, height, width], &planes)?)])?;
        let map = outputs.first()?.data::<f32>()?;
        if map.len() != width * height {
            bail!(
                "`{}` is not a text detector: it must give a score for each pixel",
                self.model.name()
            );
        }
        let rows = map.chunks(width).take(page.height()).map(|row| &row[..page.width()]);
        Ok(rows.collect::<Vec<_>>().concat())
    }
}

/// Adds white paper to the right of a page and below it, up to the next bucket.
fn in_bucket(page: &Raster) -> Raster {
    let (width, height) = (page.width(), page.height());
    Raster::from_fn(buckets::page_side(width), buckets::page_side(height), |x, y| {
        if x < width && y < height { page.pixels()[y * width + x] } else { [u8::MAX; 3] }
    })
}

fn fit(hulls: &[Vec<Point>]) -> Found {
    let fitted: Vec<Strip> = hulls.iter().map(|hull| Strip::fitted(hull)).collect();
    let is_line = |strip: &Strip| strip.length() >= LINE_ASPECT * strip.thickness();
    let angles =
        fitted.iter().filter(|strip| is_line(strip)).map(|strip| (strip.angle, strip.length()));
    let skew = weighted_median(angles).unwrap_or(0.0);
    let settle = |(strip, hull): (&Strip, &Vec<Point>)| {
        if is_line(strip) { *strip } else { Strip::around(hull, skew) }
    };
    Found { cores: fitted.iter().zip(hulls).map(settle).collect(), skew }
}

/// Grows a core back towards its line's outline by `ratio * area / perimeter` on each side, which
/// reverses the shrinking used in training. PaddleOCR calls this unclipping.
pub fn unshrunk(core: Strip, ratio: f32) -> Strip {
    core.grown(ratio * core.width * core.height / (2.0 * (core.width + core.height)))
}
