//! Tells figures from the backgrounds, frames and ornaments among a page's pictures.

use rayorch_page::Rect;

use super::fragments::Fragment;
use super::order::Piece;
use crate::text;

/// In points: anything narrower is an icon or an ornament.
const MIN_SIDE: f32 = 36.0;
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
            && inside().filter(|it| it.is_long() && it.rect.width() > 0.4 * rect.width()).count()
                < 2
            && !tables
                .iter()
                .any(|table| rect.holds_center_of(table.rect) || table.rect.holds_center_of(rect))
    };
    let mut figures: Vec<Rect> = Vec::new();
    for &picture in
        pictures.iter().filter(|it| it.width().min(it.height()) >= MIN_SIDE && is_figure(**it))
    {
        let mut figure = picture;
        // A chart's axes are rules, and its labels lie just outside them.
        let axes = rules.iter().filter(|rule| rule.touches(picture.grown(8.0)));
        let labels = fragments
            .iter()
            .filter(|it| text::length(&it.text) < 12 && !text::is_caption(&it.text));
        for &axis in axes.filter(|rule| {
            rule.width() < 1.5 * picture.width() && rule.height() < 2.0 * picture.height()
        }) {
            figure = Some(figure.union(axis)).filter(|&grown| is_figure(grown)).unwrap_or(figure);
        }
        if figure != picture {
            let reach = figure.grown(6.0);
            figure = labels
                .map(|it| it.rect)
                .filter(|rect| rect.touches(reach))
                .fold(figure, Rect::union);
        }
        while let Some(at) =
            figures.iter().position(|&it| it.touches(figure) && is_figure(it.union(figure)))
        {
            figure = figure.union(figures.swap_remove(at));
        }
        figures.push(figure.intersection(page));
    }
    figures
}
