//! The `layout` stage: divides a page's words and pixels among the regions that the model finds.
//!
//! It returns four lists with one entry for each region: the region, its image, whether that goes
//! to OCR, and whether it goes to the table model. Every word goes to exactly one region. Whatever
//! the model did not cover forms a last region with no kind, so that nothing is lost.

use rayorch_page::{Image, Kind, Rect, Word};
use rayorch_raster::Raster;
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, bail, stage};
use serde::{Deserialize, Serialize};

use crate::cutout::Canvas;
use crate::detector;
use crate::upright::Sheet;

#[derive(Serialize, Deserialize)]
pub struct Region {
    /// None for the rest of the page.
    pub kind: Option<Kind>,
    /// Where its crop lies on the page, if it has one.
    #[serde(rename = "box")]
    pub rect: Rect,
    pub words: Vec<Word>,
    pub rules: Vec<Rect>,
}

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    model: String,
    min_score: f32,
}

impl Default for Config {
    fn default() -> Self {
        Self { model: "layout".into(), min_score: 0.5 }
    }
}

pub struct Layout {
    model: Model,
    min_score: f32,
}

/// A region's image. Only a region that goes to OCR or to the table model has one.
type Crop = Option<Image>;
type Flags = Vec<bool>;

#[stage(outputs(regions, crops, to_ocr, to_table))]
impl Layout {
    fn new(config: Config) -> Result<Self> {
        if !(config.min_score > 0.0 && config.min_score <= 1.0) {
            bail!("`min_score` must be more than 0 and at most 1");
        }
        Ok(Self { model: Model::new(config.model), min_score: config.min_score })
    }

    fn run(
        &mut self,
        sheet: Sheet,
        image: Image,
    ) -> Result<(Vec<Region>, Vec<Crop>, Flags, Flags)> {
        let Sheet { mut layer, scanned, .. } = sheet;
        let mut page = Canvas { raster: Raster::read(&image)?, scale: image.scale };
        let mut routed = (Vec::new(), Vec::new(), Flags::new(), Flags::new());
        for found in detector::detect(&self.model, &page.raster, page.scale, self.min_score)? {
            let is_table = found.kind == Kind::Table;
            let (rect, crop) =
                if scanned || is_table { page.cut_out(found.rect) } else { (found.rect, None) };
            let words = take_lines(&mut layer.words, found.rect.grown(2.0));
            let rules =
                layer.rules.iter().copied().filter(|rule| is_table && rule.touches(rect)).collect();
            let region = Region { kind: Some(found.kind), rect, words, rules };
            routed.extend([(
                region,
                crop.clone(),
                scanned && crop.is_some(),
                is_table && crop.is_some(),
            )]);
        }
        let rest = if scanned { page.remainder() } else { None };
        let rect = Rect::new(0.0, 0.0, layer.width, layer.height);
        let region = Region { kind: None, rect, words: layer.words, rules: layer.rules };
        routed.extend([(region, rest.clone(), rest.is_some(), false)]);
        Ok(routed)
    }
}

/// Removes and returns the words in `rect`. A run of adjacent words is taken whole if at least half
/// of it is inside, and otherwise left whole.
fn take_lines(words: &mut Vec<Word>, rect: Rect) -> Vec<Word> {
    let adjoins = |a: &Word, b: &Word| {
        a.rect.overlap_y(b.rect) > 0.5 * a.size && a.rect.overlap_x(b.rect) > -0.8 * a.size
    };
    let verdicts = words.chunk_by(adjoins).flat_map(|phrase| {
        let inside = phrase.iter().filter(|word| rect.holds_center_of(word.rect)).count();
        std::iter::repeat_n(2 * inside >= phrase.len(), phrase.len())
    });
    let mut verdicts = verdicts.collect::<Vec<_>>().into_iter();
    words.extract_if(.., |_| verdicts.next() == Some(true)).collect()
}
