//! `std:structure`: reads pages with a layout model, and writes JSON with boxes as well as
//! Markdown.
//!
//! The stages run in this order:
//!
//! 1. `upright` rotates a page so that its text is horizontal.
//! 2. `layout` cuts it into regions (text, title, table, figure and so on), and says which of them
//!    need OCR or the table model.
//! 3. `table` predicts the cells of a table region.
//! 4. `fill` turns one region's text into blocks, and `arrange` puts a page's blocks in reading
//!    order.
//! 5. `publish` writes a document's pages.
//!
//! Text that lies in no region is laid out by the rules of `rayorch-layout`, so a miss by the model
//! loses no text.

mod cutout;
mod detector;
mod gather;
mod publish;
mod regions;
mod table;
mod upright;

use rayorch_raster::Raster;
use rayorch_sdk::Result;
use rayorch_sdk::nn::Tensor;

rayorch_sdk::export!(
    upright::Upright,
    regions::Layout,
    table::Table,
    gather::fill,
    gather::arrange,
    publish::publish
);

/// Builds a `width` by `height` input tensor with `image` at the top left and zeros elsewhere. The
/// values are normalised as the orientation, layout and table models all expect.
fn input(image: &Raster, width: usize, height: usize) -> Result<Tensor> {
    const MEAN: [f32; 3] = [0.485, 0.456, 0.406];
    const DEVIATION: [f32; 3] = [0.229, 0.224, 0.225];
    let mut planes = Vec::new();
    image.append_planes(&mut planes, width, MEAN, DEVIATION);
    let mut padded = vec![0.0; 3 * width * height];
    for (plane, padded) in
        planes.chunks(width * image.height()).zip(padded.chunks_mut(width * height))
    {
        padded[..plane.len()].copy_from_slice(plane);
    }
    Tensor::new(&[1, 3, height, width], &padded)
}

/// The index and value of the highest score.
fn best(scores: &[f32]) -> (usize, f32) {
    scores.iter().copied().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

/// Whether two neighbouring pixels differ enough in brightness to be ink and paper. Comparing
/// neighbours works on paper of any colour.
fn is_edge(a: [u8; 3], b: [u8; 3]) -> bool {
    a[1].abs_diff(b[1]) > 40
}
