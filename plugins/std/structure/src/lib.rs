//! `std:structure`: a layout model cuts each page into regions, which are read by their kind and
//! gathered into JSON with boxes, and into Markdown.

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

/// `image` in the top left of a `width` by `height` input, scaled as all three models expect.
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

/// Whether two neighbouring pixels lie across the edge of a stroke, whatever the paper's colour.
fn is_edge(a: [u8; 3], b: [u8; 3]) -> bool {
    a[1].abs_diff(b[1]) > 40
}
