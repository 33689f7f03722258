//! Runs a PicoDet layout model on a page, and decodes its outputs into labelled boxes.
//!
//! The model divides the page into four grids of different cell sizes (*strides*). For each cell it
//! gives a score for each class, and the distances to the four sides of a box.

use rayorch_page::{Kind, Rect};
use rayorch_raster::Raster;
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Context, Result, bail};

use super::Found;
use crate::best;
use crate::input::Planes;

const WIDTH: usize = 608;
const HEIGHT: usize = 800;
const STRIDES: [usize; 4] = [8, 16, 32, 64];

pub fn candidates(model: &Model, page: &Raster, whole: Rect, min_score: f32) -> Result<Vec<Found>> {
    let image = Planes::IMAGENET_BGR.tensor(&page.resized(WIDTH, HEIGHT), WIDTH, HEIGHT)?;
    let outputs = model.run([("", image)])?;
    let labels = model
        .metadata("character")
        .context("the layout model has no `character` metadata to name its classes")?;
    let kinds: Vec<Kind> = labels.lines().map(kind_of).collect();
    let tensors: Vec<_> = outputs.iter().map(|(_, tensor)| tensor).collect();
    if tensors.len() != 2 * STRIDES.len() || kinds.is_empty() {
        bail!(
            "`{}` is not a PicoDet layout model: it must give scores and boxes at four strides",
            model.name()
        );
    }
    let (x_scale, y_scale) = (whole.width() / WIDTH as f32, whole.height() / HEIGHT as f32);

    let mut candidates = Vec::new();
    for (level, stride) in STRIDES.into_iter().enumerate() {
        let (scores, sides) =
            (tensors[level].data::<f32>()?, tensors[level + STRIDES.len()].data::<f32>()?);
        let columns = WIDTH.div_ceil(stride);
        let cells = columns * HEIGHT.div_ceil(stride);
        let bins = sides.len() / cells / 4;
        if scores.len() != cells * kinds.len() || bins == 0 {
            bail!("the outputs of `{}` do not fit its {} classes", model.name(), kinds.len());
        }
        for (cell, (scores, sides)) in
            scores.chunks(kinds.len()).zip(sides.chunks_exact(4 * bins)).enumerate()
        {
            let (class, score) = best(scores);
            if score >= min_score {
                let (x, y) = ((cell % columns) as f32 + 0.5, (cell / columns) as f32 + 0.5);
                let [left, top, right, bottom] =
                    [0, 1, 2, 3].map(|side| expected(&sides[side * bins..][..bins]));
                let (across, down) = (stride as f32 * x_scale, stride as f32 * y_scale);
                let rect = Rect::new(
                    (x - left) * across,
                    (y - top) * down,
                    (x + right) * across,
                    (y + bottom) * down,
                );
                candidates.push(Found { kind: kinds[class], rect, score });
            }
        }
    }
    Ok(candidates)
}

/// Decodes a distance, in cells. The model gives logits for 0, 1, 2 and so on, and this is their
/// expected value.
fn expected(logits: &[f32]) -> f32 {
    let weights = logits.iter().map(|logit| (logit - best(logits).1).exp());
    weights.clone().enumerate().map(|(cells, weight)| cells as f32 * weight).sum::<f32>()
        / weights.sum::<f32>()
}

/// The labels of the CDLA and PubLayNet models.
fn kind_of(label: &str) -> Kind {
    match label.trim() {
        "title" => Kind::Heading,
        "figure" => Kind::Figure,
        "table" => Kind::Table,
        "figure_caption" | "table_caption" => Kind::Caption,
        "header" | "footer" => Kind::Furniture,
        "equation" => Kind::Formula,
        _ => Kind::Text,
    }
}
