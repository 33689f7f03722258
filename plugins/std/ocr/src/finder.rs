//! Finds lines with a DB detector, which marks a shrunken core of each.

use rayorch_raster::Raster;
use rayorch_sdk::nn::{Model, Tensor};
use rayorch_sdk::{Result, bail};

use crate::geometry::{Point, Strip, weighted_median};
use crate::regions;

/// The model's sides must be multiples of this.
const STRIDE: usize = 32;
/// Below this thickness of core, in the model's pixels, lines start to merge or go missing.
const MIN_CORE: f32 = 4.5;
const GOOD_CORE: f32 = 7.0;
/// Below this many of the model's pixels for each point, ordinary print can vanish altogether.
const MIN_SCALE: f32 = 0.75;
const GOOD_SCALE: f32 = 1.4;
/// A core must be this many times longer than thick for its own angle to be believed.
const LINE_ASPECT: f32 = 5.0;

pub struct Finder {
    pub model: Model,
    pub pixels: u32,
    pub max_pixels: u32,
    pub threshold: f32,
    pub min_score: f32,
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
    /// The model's cost grows with its pixels, and most pages need few. A page that has or may
    /// hide small print gets a second look, as close as it needs. `scale` is in pixels a point.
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
        // Many scans only claim to be large, and from close up their lines fall apart.
        let closer = self.find_at(page, closer_zoom)?;
        let finds_more = closer.length() > found.length() * WORTHWHILE_GAIN;
        Ok(if thin_core.is_some() || finds_more { closer } else { found })
    }

    fn find_at(&self, page: &Raster, zoom: f32) -> Result<Found> {
        const MEAN: [f32; 3] = [0.485, 0.456, 0.406];
        const DEVIATION: [f32; 3] = [0.229, 0.224, 0.225];
        let side =
            |size: usize| ((size as f32 * zoom / STRIDE as f32).round() as usize).max(1) * STRIDE;
        let (width, height) = (side(page.width()), side(page.height()));
        let mut planes = Vec::with_capacity(3 * width * height);
        page.resized(width, height).append_planes(&mut planes, width, MEAN, DEVIATION);
        let outputs = self.model.run([("", Tensor::new(&[1, 3, height, width], &planes)?)])?;
        let map = outputs.first()?.data::<f32>()?;
        if map.len() != width * height {
            bail!(
                "`{}` is not a text detector: it must give a score for each pixel",
                self.model.name()
            );
        }

        let (x_scale, y_scale) =
            (page.width() as f32 / width as f32, page.height() as f32 / height as f32);
        let mut hulls = regions::hulls(&map, width, self.threshold, self.min_score);
        for point in hulls.iter_mut().flatten() {
            *point = Point { x: point.x * x_scale, y: point.y * y_scale };
        }
        Ok(fit(&hulls))
    }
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

/// A core grown back towards the outline of its line, by the rule that shrank it in training.
pub fn unshrunk(core: Strip, ratio: f32) -> Strip {
    core.grown(ratio * core.width * core.height / (2.0 * (core.width + core.height)))
}
