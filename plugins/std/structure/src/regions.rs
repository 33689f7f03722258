//! The `layout` stage: shares out a page's words and pixels among its regions.
//!
//! Every word and every stroke goes to exactly one region. What the model passes over makes a
//! last region, with no kind, so that nothing is lost.

use std::ops::Range;

use rayorch_page::{Image, Kind, Rect, Word};
use rayorch_raster::Raster;
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, bail, stage};
use serde::{Deserialize, Serialize};

use crate::upright::Sheet;
use crate::{detector, is_edge};

/// In points: how far a box may grow to clear the strokes that it cuts, and the blank round a crop.
const MAX_GROWTH_ACROSS: f32 = 60.0;
const MAX_GROWTH_DOWN: f32 = 8.0;
const BORDER: f32 = 6.0;
/// Fewer edges than this are specks, not text.
const MIN_EDGES: usize = 30;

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

/// Only a region that goes to OCR or the table model has one.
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
        let mut page = Page { raster: Raster::read(&image)?, scale: image.scale };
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
        let rest = (scanned && has_strokes(&page.raster)).then(|| page.raster.write(page.scale));
        let rect = Rect::new(0.0, 0.0, layer.width, layer.height);
        let region = Region { kind: None, rect, words: layer.words, rules: layer.rules };
        routed.extend([(region, rest.clone(), rest.is_some(), false)]);
        Ok(routed)
    }
}

/// Takes the words in `rect`, with the ends of any phrase that lies mostly in it.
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

fn has_strokes(raster: &Raster) -> bool {
    let pairs = raster.pixels().chunks(raster.width()).flat_map(|row| row.windows(2));
    pairs.filter(|pair| is_edge(pair[0], pair[1])).nth(MIN_EDGES).is_some()
}

struct Page {
    raster: Raster,
    scale: f32,
}

impl Page {
    fn at(&self, x: usize, y: usize) -> [u8; 3] {
        self.raster.pixels()[y * self.raster.width() + x]
    }

    fn pixels(&self, points: f32) -> usize {
        (points * self.scale) as usize
    }

    /// Moves the pixels of `rect` to an image of their own, unless they are blank, and says where
    /// on the page that image lies.
    fn cut_out(&mut self, rect: Rect) -> (Rect, Option<Image>) {
        let (width, height) = (self.raster.width(), self.raster.height());
        let span = |from: f32, to: f32, side: usize| {
            let start = self.pixels(from).min(side - 1);
            start..self.pixels(to).clamp(start + 1, side)
        };
        let (xs, ys) = (span(rect.left, rect.right, width), span(rect.top, rect.bottom, height));
        let is_clear_row =
            |y| (xs.start + 1..xs.end).all(|x| !is_edge(self.at(x - 1, y), self.at(x, y)));
        let ys = grow(ys, height, self.pixels(MAX_GROWTH_DOWN), 1, is_clear_row);
        let is_clear_column =
            |x| (ys.start + 1..ys.end).all(|y| !is_edge(self.at(x, y - 1), self.at(x, y)));
        let xs = grow(
            xs,
            width,
            self.pixels(MAX_GROWTH_ACROSS),
            self.pixels(BORDER).max(1),
            is_clear_column,
        );

        let mut outline: Vec<_> =
            xs.clone().flat_map(|x| [self.at(x, ys.start), self.at(x, ys.end - 1)]).collect();
        let middle = outline.len() / 2;
        let paper = *outline.select_nth_unstable_by_key(middle, |pixel| pixel[1]).1;
        let border = self.pixels(BORDER);
        let crop = Raster::from_fn(xs.len() + 2 * border, ys.len() + 2 * border, |x, y| {
            let (x, y) = ((xs.start + x).wrapping_sub(border), (ys.start + y).wrapping_sub(border));
            if xs.contains(&x) && ys.contains(&y) { self.at(x, y) } else { paper }
        });
        for y in ys.clone() {
            self.raster.pixels_mut()[y * width..][xs.clone()].fill(paper);
        }
        let placed =
            Rect::from([xs.start, ys.start, xs.end, ys.end].map(|side| side as f32 / self.scale));
        (
            placed.grown(border as f32 / self.scale),
            has_strokes(&crop).then(|| crop.write(self.scale)),
        )
    }
}

/// Moves each end of `span` outwards, by up to `limit`, to where `gap` lines in a row are clear.
fn grow(
    span: Range<usize>,
    side: usize,
    limit: usize,
    gap: usize,
    is_clear: impl Fn(usize) -> bool,
) -> Range<usize> {
    let opens_before = |&start: &usize| (start.saturating_sub(gap)..start).all(&is_clear);
    let opens_after = |&end: &usize| (end..side.min(end + gap)).all(&is_clear);
    let start = (span.start.saturating_sub(limit)..=span.start).rev().find(opens_before);
    let end = (span.end..=side.min(span.end + limit)).find(opens_after);
    start.unwrap_or(span.start)..end.unwrap_or(span.end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_box_grows_past_the_strokes_that_it_cuts_and_no_further() {
        let is_clear = |line| !(10..30).contains(&line) && !(36..50).contains(&line);
        assert_eq!(grow(14..27, 100, 20, 3, is_clear), 10..30);
        assert_eq!(grow(14..27, 100, 2, 3, is_clear), 14..27);
    }
}
