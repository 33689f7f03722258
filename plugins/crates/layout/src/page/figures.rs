//! Tells figures from the backgrounds, frames and ornaments among a page's pictures.

use rayorch_page::Rect;

use super::fragments::Fragment;
use super::order::Piece;
use crate::{median, text};

/// In points: anything narrower is an icon or an ornament.
const MIN_SIDE: f32 = 36.0;
/// Pictures this many points apart may be parts of one figure.
const PART_GAP: f32 = 14.0;
/// A picture with more of its area under text is a background.
const MAX_TEXT_SHARE: f32 = 0.2;

pub fn find(
    pictures: &[Rect],
    rules: &[Rect],
    fragments: &[Fragment],
    tables: &[Piece],
    page: Rect,
) -> Vec<Rect> {
    let is_figure = |rect: Rect| {
        let inside = || fragments.iter().filter(move |it| rect.holds_center_of(it.rect));
        let text_share = inside().map(|it| it.rect.area()).sum::<f32>() / rect.area();
        let is_backdrop = rect.area() > 0.6 * page.area() && inside().next().is_some();
        !is_backdrop
            && text_share < MAX_TEXT_SHARE
            && !inside().any(|it| text::is_caption(&it.text))
            && inside().filter(|it| it.is_long() && it.rect.width() > 0.4 * rect.width()).count()
                < 2
            && !tables
                .iter()
                .any(|table| rect.holds_center_of(table.rect) || table.rect.holds_center_of(rect))
    };
    let mut figures: Vec<Rect> = Vec::new();
    let is_part = |it: &&Rect| it.width().max(it.height()) >= MIN_SIDE / 2.0 && is_figure(**it);
    for &(mut figure) in pictures.iter().filter(is_part) {
        let joins = |other: Rect, figure: Rect| {
            other.touches(figure.grown(PART_GAP)) && is_figure(other.union(figure))
        };
        while let Some(at) = figures.iter().position(|&other| joins(other, figure)) {
            figure = figure.union(figures.swap_remove(at));
        }
        figures.push(figure);
    }
    figures.retain(|it| it.width().min(it.height()) >= MIN_SIDE);

    // A chart's axes arrive as rules, not pictures, and its labels lie just outside them. Each
    // figure grows to include both.
    let body = median(fragments.iter().map(|it| (it.size, it.text.len()))).unwrap_or_default();
    let labels = || {
        fragments
            .iter()
            .filter(|it| it.size < 0.9 * body && !it.is_long() && !text::is_caption(&it.text))
    };
    let with_surroundings = |drawing: Rect| {
        let grow = |figure: Rect, more: Rect| {
            Some(figure.union(more)).filter(|&it| is_figure(it)).unwrap_or(figure)
        };
        let is_axis = |it: &Rect| {
            it.touches(drawing.grown(8.0))
                && it.width() < 1.5 * drawing.width()
                && it.height() < 2.0 * drawing.height()
        };
        let framed = Rect::around(rules.iter().copied().filter(is_axis))
            .map_or(drawing, |axes| grow(drawing, axes));
        let near = labels().map(|it| it.rect).filter(|it| it.touches(framed.grown(body)));
        Rect::around(near).map_or(framed, |labels| grow(framed, labels)).intersection(page)
    };
    figures.into_iter().map(with_surroundings).collect()
}
