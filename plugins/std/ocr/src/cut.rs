//! Cuts a slanted line out of a page.

use rayorch_raster::Raster;

use crate::geometry::{Point, Strip};
use crate::reader::{LINE_HEIGHT, line_width};

/// Cuts out `strip` at the height that the recognition model takes.
pub fn cut_line(page: &Raster, strip: Strip) -> Raster {
    cut(page, strip, line_width(strip.width, strip.height), LINE_HEIGHT)
}

/// Resamples the pixels inside `strip` to a horizontal image of `width` by `height`.
fn cut(page: &Raster, strip: Strip, width: usize, height: usize) -> Raster {
    // Shrinking by interpolation alone would miss thin strokes, so large type is sampled more
    // finely and then averaged down.
    let oversampling = (strip.height / height as f32).round().clamp(1.0, 4.0) as usize;
    let (columns, rows) = (width * oversampling, height * oversampling);
    let along = Point { x: strip.width / columns as f32, y: 0.0 }.rotated(strip.angle);
    let across = Point { x: 0.0, y: strip.height / rows as f32 }.rotated(strip.angle);
    let (middle_column, middle_row) = ((columns - 1) as f32 / 2.0, (rows - 1) as f32 / 2.0);
    let sampled = Raster::from_fn(columns, rows, |column, row| {
        let (u, v) = (column as f32 - middle_column, row as f32 - middle_row);
        sample(
            page,
            strip.center.x + u * along.x + v * across.x,
            strip.center.y + u * along.y + v * across.y,
        )
    });
    if oversampling == 1 { sampled } else { sampled.resized(width, height) }
}

/// Interpolates bilinearly, repeating the edge pixels outwards. Pixel centres are at 0.5, 1.5 and
/// so on.
fn sample(page: &Raster, x: f32, y: f32) -> [u8; 3] {
    let neighbours = |position: f32, size: usize| {
        let fixed = ((position - 0.5) * 256.0) as usize;
        ((fixed >> 8).min(size - 1), ((fixed >> 8) + 1).min(size - 1), (fixed & 255) as u32)
    };
    let ((left, right, dx), (top, bottom, dy)) =
        (neighbours(x, page.width()), neighbours(y, page.height()));
    // The three channels are blended at once, in separate lanes of one integer.
    let at = |x: usize, y: usize| {
        let [red, green, blue] = page.pixels()[y * page.width() + x].map(u64::from);
        red | green << 16 | blue << 32
    };
    let blend = |a: u64, b: u64, share: u32| {
        ((a * u64::from(256 - share) + b * u64::from(share) + 0x80_0080_0080) >> 8) & 0xff_00ff_00ff
    };
    let mixed = blend(
        blend(at(left, top), at(right, top), dx),
        blend(at(left, bottom), at(right, bottom), dx),
        dy,
    );
    [mixed as u8, (mixed >> 16) as u8, (mixed >> 32) as u8]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cutting_a_turned_strip_is_turning_the_image() {
        let raster = Raster::from_fn(5, 3, |x, y| [x as u8 * 50, y as u8 * 100, 7]);
        let whole = Strip { center: Point { x: 2.5, y: 1.5 }, width: 5.0, height: 3.0, angle: 0.0 };
        for turns in 0..4 {
            let turned = raster.clone().turned(turns);
            assert_eq!(cut(&raster, whole.turned(turns), turned.width(), turned.height()), turned);
        }
        assert_eq!(
            raster.turned(1).pixels()[0],
            [0, 200, 7],
            "the bottom left comes to the top left"
        );
    }
}
