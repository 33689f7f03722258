//! Runs PP-DocLayoutV3, or another of PaddlePaddle's RT-DETR layout models.
//!
//! The graph decodes its own boxes. Given the factors by which the page was resized, its first
//! output has a row for each candidate: the class, the score, and the left, top, right and bottom
//! in the page's pixels. Any further columns give a reading order, which is not used.

use rayorch_model::Input;
use rayorch_page::{Kind, Rect};
use rayorch_raster::Raster;
use rayorch_sdk::nn::{Model, Tensor};
use rayorch_sdk::{Context, Result, bail};

use super::Found;
use crate::input::Planes;

/// The input's side, if the graph does not fix it.
const SIDE: usize = 800;

/// The width and height of the image that the model takes, or `None` if it is of another kind.
pub fn input_size(inputs: &[Input]) -> Option<(usize, usize)> {
    let input = |name| inputs.iter().find(|input| input.name == name);
    input("im_shape").and(input("scale_factor"))?;
    let shape = input("image")?.shape.as_deref().unwrap_or_default();
    let side =
        |axis| shape.get(axis).filter(|&&side| side > 0).map_or(SIDE, |&side: &i64| side as usize);
    Some((side(3), side(2)))
}

pub fn candidates(
    model: &Model,
    (width, height): (usize, usize),
    page: &Raster,
    scale: f32,
    min_score: f32,
) -> Result<Vec<Found>> {
    let labels = rayorch_model::label_list(model).context(
        "the layout model names no classes: it needs the asset inference.yml, or `character` in its metadata",
    )?;
    let size = [height as f32, width as f32];
    let factors = [size[0] / page.height() as f32, size[1] / page.width() as f32];
    let outputs = model.run([
        ("image", Planes::PLAIN_RGB.tensor(&page.resized(width, height), width, height)?),
        ("im_shape", Tensor::new(&[1, 2], &size)?),
        ("scale_factor", Tensor::new(&[1, 2], &factors)?),
    ])?;
    let rows = outputs.first()?;
    let dims = rows.dims();
    let [_, columns @ (6..)] = dims[..] else {
        bail!("`{}` gives {dims:?}, not a class, a score and a box in each row", model.name());
    };
    let mut candidates = Vec::new();
    for row in rows.data::<f32>()?.chunks_exact(columns) {
        let (class, score) = (row[0], row[1]);
        // A row that holds no box has the class -1.
        if class >= 0.0 && score >= min_score {
            let Some(label) = labels.get(class as usize) else {
                bail!("`{}` gives class {class}, but names only {}", model.name(), labels.len());
            };
            let rect = Rect::from([row[2], row[3], row[4], row[5]].map(|side| side / scale));
            candidates.extend(kind_of(label).map(|kind| Found { kind, rect, score }));
        }
    }
    Ok(candidates)
}

/// `None` for a class that overlaps other regions by design, and so must not displace them.
fn kind_of(label: &str) -> Option<Kind> {
    Some(match label.trim() {
        // The first lies inside a paragraph, and the second around a list of `reference_content`.
        "inline_formula" | "reference" => return None,
        "doc_title" | "paragraph_title" => Kind::Heading,
        "image" | "chart" | "seal" => Kind::Figure,
        "table" => Kind::Table,
        "figure_title" | "table_title" | "chart_title" => Kind::Caption,
        "header" | "footer" | "header_image" | "footer_image" | "number" | "aside_text" => {
            Kind::Furniture
        }
        "display_formula" | "formula" => Kind::Formula,
        _ => Kind::Text,
    })
}
