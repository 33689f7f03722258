//! The `upright` stage: turns a page so that its text is level, which the layout model needs.

use rayorch_page::{Image, Layer};
use rayorch_raster::Raster;
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, bail, stage};
use serde::{Deserialize, Serialize};

use crate::input::Planes;
use crate::{best, is_edge};

/// The page is scaled to `SHORT_SIDE` pixels on its shorter side, and the model sees a square of
/// `WINDOW` pixels from it.
const WINDOW: usize = 224;
const SHORT_SIDE: usize = 336;
/// Most pages are upright, so turning one takes this much confidence.
const MIN_CONFIDENCE: f32 = 0.6;

/// The text layer of an upright page.
#[derive(Serialize, Deserialize)]
pub struct Sheet {
    pub layer: Layer,
    /// The clockwise quarter turns that set it upright.
    pub turns: u8,
    pub scanned: bool,
}

#[derive(Deserialize)]
pub struct Config {
    model: Option<String>,
}

pub struct Upright(Model);

#[stage(outputs(sheet, image))]
impl Upright {
    fn new(config: Config) -> Self {
        Self(Model::new(config.model.unwrap_or("orientation".into())))
    }

    fn run(&mut self, layer: Layer, scanned: bool, image: Image) -> Result<(Sheet, Image)> {
        let seen = if scanned { Some(self.turns(&Raster::read(&image)?)?) } else { None };
        let (layer, turns) = rayorch_layout::upright(layer, seen);
        let image =
            if turns == 0 { image } else { Raster::read(&image)?.turned(turns).write(image.scale) };
        Ok((Sheet { layer, turns, scanned }, image))
    }
}

impl Upright {
    fn turns(&self, page: &Raster) -> Result<u8> {
        let shorter = page.width().min(page.height());
        let side = |pixels: usize| (pixels * SHORT_SIDE / shorter).min(8 * SHORT_SIDE);
        let window = busiest_window(&page.resized(side(page.width()), side(page.height())));
        let outputs = self.0.run([("", Planes::IMAGENET_RGB.tensor(&window, WINDOW, WINDOW)?)])?;
        let scores = outputs.first()?.data::<f32>()?;
        if scores.len() != 4 {
            bail!("`{}` is not an orientation model: it must score four turns", self.0.name());
        }
        // Class `n` means that the page is rotated `n` quarter turns clockwise, so it needs `4 - n`
        // more.
        let (given, confidence) = best(&scores);
        Ok(if confidence < MIN_CONFIDENCE { 0 } else { (4 - given as u8) % 4 })
    }
}

/// Picks, from nine positions, the window with the most ink edges. A centre crop could be blank.
fn busiest_window(page: &Raster) -> Raster {
    let starts = |side: usize| (0..=2).map(move |step| (side - WINDOW) * step / 2);
    let corners =
        starts(page.width()).flat_map(|left| starts(page.height()).map(move |top| (left, top)));
    let edges = |&(left, top): &(usize, usize)| {
        let rows = (top..top + WINDOW).map(|y| &page.pixels()[y * page.width() + left..][..WINDOW]);
        rows.flat_map(|row| row.windows(2)).filter(|pair| is_edge(pair[0], pair[1])).count()
    };
    let (left, top) = corners.max_by_key(edges).unwrap_or_default();
    page.cropped(left..left + WINDOW, top..top + WINDOW)
}
