//! Cuts regions out of a page's image.
//!
//! The layout model's boxes often clip the letters at their sides, so a box first grows until it
//! reaches blank paper. Its pixels are then copied out and painted over in the page. No pixel of text
//! is therefore in two crops, and OCR never reads a word twice.

use std::ops::Range;

use rayorch_page::{Image, Rect};
use rayorch_raster::Raster;

use crate::is_edge;

/// How far each side of a box may move outwards, in points: horizontally and vertically.
const MAX_GROWTH_ACROSS: f32 = 60.0;
const MAX_GROWTH_DOWN: f32 = 8.0;
/// The blank margin added around a crop, in points.
const BORDER: f32 = 6.0;
/// An image with no more edge pixels than this holds only specks, not text.
const MIN_EDGES: usize = 30;

/// Whether the image has enough sharp changes of brightness to hold text.
fn has_strokes(raster: &Raster) -> bool {
    let pairs = raster.pixels().chunks(raster.width()).flat_map(|row| row.windows(2));
    pairs.filter(|pair| is_edge(pair[0], pair[1])).nth(MIN_EDGES).is_some()
}

/// A page's image, less the regions that have been cut out of it.
pub struct Canvas {
    pub raster: Raster,
    /// Pixels per point.
    pub scale: f32,
}

impl Canvas {
    /// Returns the image of what no region took, or `None` if that is blank.
    pub fn remainder(&self) -> Option<Image> {
        has_strokes(&self.raster).then(|| self.raster.write(self.scale))
    }

    fn at(&self, x: usize, y: usize) -> [u8; 3] {
        self.raster.pixels()[y * self.raster.width() + x]
    }

    fn pixels(&self, points: f32) -> usize {
        (points * self.scale) as usize
    }

    /// Moves the pixels of `rect` to an image of their own. Returns the box that the image covers on
    /// the page, border included, and the image unless it is blank.
    pub fn cut_out(&mut self, rect: Rect) -> (Rect, Option<Image>) {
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
        let crop = with_border(&self.raster.cropped(xs.clone(), ys.clone()), border, paper);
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

fn with_border(inner: &Raster, border: usize, colour: [u8; 3]) -> Raster {
    let (width, height) = (inner.width(), inner.height());
    Raster::from_fn(width + 2 * border, height + 2 * border, |x, y| {
        let (x, y) = (x.wrapping_sub(border), y.wrapping_sub(border));
        if x < width && y < height { inner.pixels()[y * width + x] } else { colour }
    })
}

/// Moves each end of `span` outwards until the next `gap` rows or columns of pixels are clear. An end
/// that finds no such place within `limit` pixels stays put. `side` is the image's size on this axis.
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
