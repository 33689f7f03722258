//! Bicubic resampling that gives the same bytes as Pillow 12, which goes across and then down.

use rayorch_raster::Raster;

/// The weights are fixed-point numbers with this many bits after the point.
const BITS: u32 = 22;

pub fn bicubic(image: &Raster, width: usize, height: usize) -> Raster {
    let (columns, rows) = (taps(image.width(), width), taps(image.height(), height));
    let narrow = Raster::from_fn(width, image.height(), |x, y| {
        let (first, weights) = &columns[x];
        blend(image.pixels()[y * image.width() + first..].iter(), weights)
    });
    Raster::from_fn(width, height, |x, y| {
        let (first, weights) = &rows[y];
        blend(narrow.pixels()[first * width + x..].iter().step_by(width), weights)
    })
}

fn blend<'a>(pixels: impl Iterator<Item = &'a [u8; 3]>, weights: &[i32]) -> [u8; 3] {
    let sums = weights.iter().zip(pixels).fold([1 << (BITS - 1); 3], |sums, (weight, pixel)| {
        std::array::from_fn(|channel| sums[channel] + weight * i32::from(pixel[channel]))
    });
    sums.map(|sum: i32| (sum >> BITS).clamp(0, 255) as u8)
}

/// For each output pixel of one axis: the first source pixel, and the weights from there on.
fn taps(from: usize, to: usize) -> Vec<(usize, Vec<i32>)> {
    let step = from as f64 / to as f64;
    let stretch = step.max(1.0);
    let taps_of = |index: usize| {
        let center = (index as f64 + 0.5) * step;
        let first = (center - 2.0 * stretch + 0.5) as usize;
        let end = from.min((center + 2.0 * stretch + 0.5) as usize);
        let weights = (first..end).map(|at| cubic((at as f64 - center + 0.5) * stretch.recip()));
        let total: f64 = weights.clone().sum();
        (first, weights.map(|it| (it / total * f64::from(1 << BITS)).round() as i32).collect())
    };
    (0..to).map(taps_of).collect()
}

/// The Catmull-Rom kernel.
fn cubic(distance: f64) -> f64 {
    match distance.abs() {
        x @ ..1.0 => (1.5 * x - 2.5) * x * x + 1.0,
        x @ ..2.0 => (((x - 5.0) * x + 8.0) * x - 4.0) * -0.5,
        _ => 0.0,
    }
}
