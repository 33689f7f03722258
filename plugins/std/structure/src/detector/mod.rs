//! Finds the regions of a page with a layout model of either of two kinds.
//!
//! Both kinds find most regions several times, so overlapping boxes are reduced to the one with the
//! best score.

mod doc_layout;
mod picodet;

use rayorch_page::{Kind, Rect};
use rayorch_raster::Raster;
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Context, Result};

/// Two boxes are the same region if their overlap is more than this share of the smaller one.
const MAX_SHARED: f32 = 0.5;

pub struct Found {
    pub kind: Kind,
    /// In points.
    pub rect: Rect,
    score: f32,
}

/// Finds the regions of a page that has `scale` pixels per point, highest score first.
pub fn detect(model: &Model, page: &Raster, scale: f32, min_score: f32) -> Result<Vec<Found>> {
    let inputs = rayorch_model::inputs(model)
        .context(format_args!("`{}` is not among the stage's `models`", model.name()))??;
    let whole = Rect::new(0.0, 0.0, page.width() as f32 / scale, page.height() as f32 / scale);
    let mut candidates = match doc_layout::input_size(&inputs) {
        Some(size) => doc_layout::candidates(model, size, page, scale, min_score)?,
        None => picodet::candidates(model, page, whole, min_score)?,
    };
    candidates.iter_mut().for_each(|found| found.rect = found.rect.intersection(whole));
    Ok(without_repeats(candidates))
}

fn without_repeats(mut candidates: Vec<Found>) -> Vec<Found> {
    candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
    let mut kept: Vec<Found> = Vec::new();
    for found in candidates.into_iter().filter(|it| it.rect.area() > 1.0) {
        let repeats = |other: &Found| {
            other.rect.intersection(found.rect).area()
                > MAX_SHARED * other.rect.area().min(found.rect.area())
        };
        if !kept.iter().any(repeats) {
            kept.push(found);
        }
    }
    kept
}
