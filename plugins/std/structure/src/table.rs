//! The `table` stage: finds the cells in a table's image with a SLANet model.
//!
//! The model writes the table's structure as a sequence of HTML tags, with a box for each cell.
//! This stage turns the tags into a [`Grid`] of boxes. It reads no text: `fill` puts the words in
//! the cells.

use rayorch_page::{Image, Rect};
use rayorch_raster::Raster;
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Context, Result, bail, stage};
use serde::Deserialize;

use crate::best;
use crate::input::Planes;

const SIDE: usize = 488;
const PLAIN_CELL: &str = "<td></td>";
const END: &str = "<end>";

/// Rows of cell boxes, in points from the top left of the table's image. A position that is covered
/// by a spanning cell is `None`.
pub type Grid = Vec<Vec<Option<Rect>>>;

#[derive(Deserialize)]
pub struct Config {
    model: Option<String>,
}

pub struct Table(Model);

#[stage]
impl Table {
    fn new(config: Config) -> Self {
        Self(Model::new(config.model.unwrap_or("table".into())))
    }

    fn run(&mut self, image: Image) -> Result<Grid> {
        let raster = Raster::read(&image)?;
        let longer = raster.width().max(raster.height());
        let side = |pixels: usize| (pixels * SIDE / longer).max(1);
        let small = raster.resized(side(raster.width()), side(raster.height()));
        let outputs = self.0.run([("", Planes::IMAGENET_BGR.tensor(&small, SIDE, SIDE)?)])?;
        let tags = self.tags()?;
        let with_last_axis = |sizes: &[usize]| {
            let mut tensors = outputs.iter().map(|(_, tensor)| tensor);
            tensors
                .find_map(|it| Some((it, *it.dims().last().filter(|size| sizes.contains(size))?)))
        };
        let (Some((boxes, numbers)), Some((scores, _))) =
            (with_last_axis(&[4, 8]), with_last_axis(&[tags.len()]))
        else {
            bail!("`{}` is not a SLANet table model with {} tags", self.0.name(), tags.len());
        };
        // SLANet gives two corners as fractions of the image. SLANet_plus gives four, as fractions
        // of the padded square.
        let (width, height) =
            if numbers == 4 { (raster.width(), raster.height()) } else { (longer, longer) };
        let corner = |&[x, y]: &[f32; 2]| {
            let (x, y) = (x * width as f32 / image.scale, y * height as f32 / image.scale);
            Rect::new(x, y, x, y)
        };
        let (boxes, scores) = (boxes.data::<f32>()?, scores.data::<f32>()?);
        let steps =
            scores.chunks(tags.len()).zip(boxes.chunks(numbers)).map(|(scores, corners)| {
                (
                    tags[best(scores).0].as_str(),
                    Rect::around(corners.as_chunks().0.iter().map(corner)).unwrap_or_default(),
                )
            });
        Ok(grid(steps))
    }
}

impl Table {
    /// Returns the tag for each output class: a start marker, the model's listed tags, and an end
    /// marker. `<td>` is removed from the list, and `<td></td>` is appended if it is missing.
    fn tags(&self) -> Result<Vec<String>> {
        let mut tags = rayorch_model::character_dict(&self.0).context(
            "the table model lists no tags: it needs `character` in its metadata, or the asset inference.yml",
        )?;
        tags.retain(|tag| tag != "<td>");
        if !tags.iter().any(|tag| tag == PLAIN_CELL) {
            tags.push(PLAIN_CELL.into());
        }
        Ok([String::new()].into_iter().chain(tags).chain([END.into()]).collect())
    }
}

/// Lays out the cells as a browser would. Empty if the model ran out of steps before the end.
fn grid<'a>(steps: impl Iterator<Item = (&'a str, Rect)>) -> Grid {
    let mut grid = Grid::new();
    // For each column, the first row that no cell above reaches into.
    let mut free_from: Vec<usize> = Vec::new();
    let mut open = None;
    for (tag, rect) in steps {
        let span = |name: &str| {
            tag.trim()
                .strip_prefix(name)?
                .trim_matches(['=', '"'])
                .parse::<u8>()
                .ok()
                .map(usize::from)
        };
        match (tag, &mut open) {
            (END, _) => return grid,
            ("<tr>", _) => grid.push(Vec::new()),
            (PLAIN_CELL | "<td", _) => open = Some((rect, 1, 1)),
            (_, Some((_, columns, rows))) => {
                *columns = span("colspan").unwrap_or(*columns);
                *rows = span("rowspan").unwrap_or(*rows);
            }
            _ => {}
        }
        let index = grid.len().saturating_sub(1);
        if let Some((rect, columns, rows)) = open.take_if(|_| matches!(tag, PLAIN_CELL | "</td>"))
            && let Some(row) = grid.last_mut()
        {
            while free_from.get(row.len()).is_some_and(|&free| free > index) {
                row.push(None);
            }
            let (first, end) = (row.len(), row.len() + columns.max(1));
            row.push(Some(rect));
            row.resize(end, None);
            free_from.resize(free_from.len().max(end), 0);
            free_from[first..end].fill(index + rows);
        }
    }
    Grid::new()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shape(tags: &str) -> Vec<Vec<bool>> {
        let steps = tags.split(',').map(|tag| (tag, Rect::default()));
        grid(steps).iter().map(|row| row.iter().map(Option::is_some).collect()).collect()
    }

    #[test]
    fn spans_leave_places_without_a_cell() {
        let tags = "<tr>,<td, rowspan=\"2\",>,</td>,<td, colspan=\"2\",>,</td>,</tr>,<tr>,<td></td>,<td></td>,</tr>,<end>";
        assert_eq!(shape(tags), [[true, true, false], [false, true, true]]);
    }

    #[test]
    fn an_unfinished_table_has_no_grid() {
        assert!(shape("<tr>,<td></td>,<td></td>,</tr>,<tr>").is_empty());
    }
}
