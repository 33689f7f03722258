//! The codes that stand for images in a table, and a font of straight strokes to draw them with.

use rayorch_raster::Raster;

/// Of the characters in the client's codes, those that need no curves.
const ALPHABET: &[u8; 10] = b"AHKTWXYZ47";
/// The share of its box that a label may fill, in each direction.
const FILL: f32 = 0.7;
// The font's measures are in the units of `strokes`.
const HEIGHT: f32 = 14.0;
const GAP: f32 = 2.5;
const THICKNESS: f32 = 1.25;

type Point = (f32, f32);

/// The code of a page's `index`th image. The first ten thousand all differ, and neighbours do so
/// in every place, so that one misread character does not turn one into another.
pub fn code(index: usize) -> String {
    let number = (index % 10_000 * 3571 + 289) % 10_000;
    [1000, 100, 10, 1].iter().map(|place| char::from(ALPHABET[number / place % 10])).collect()
}

/// Each stroke is a line through points. Capitals reach from 1 down to 11.
fn strokes(character: char) -> &'static [&'static [Point]] {
    match character {
        'A' => &[&[(0., 11.), (4., 1.), (8., 11.)], &[(1.5, 7.8), (6.5, 7.8)]],
        'H' => &[&[(0., 1.), (0., 11.)], &[(6.5, 1.), (6.5, 11.)], &[(0., 5.8), (6.5, 5.8)]],
        'K' => &[&[(0., 1.), (0., 11.)], &[(6., 1.), (0., 7.)], &[(2., 5.3), (6.5, 11.)]],
        'T' => &[&[(0., 1.), (7., 1.)], &[(3.5, 1.), (3.5, 11.)]],
        'W' => &[&[(0., 1.), (2.7, 11.), (5.7, 1.), (8.7, 11.), (11.4, 1.)]],
        'X' => &[&[(0., 1.), (7., 11.)], &[(7., 1.), (0., 11.)]],
        'Y' => &[&[(0., 1.), (3.7, 6.5), (7.4, 1.)], &[(3.7, 6.5), (3.7, 11.)]],
        'Z' => &[&[(0.3, 1.), (6.8, 1.), (0., 11.), (7., 11.)]],
        '4' => &[&[(4.8, 11.), (4.8, 1.), (0., 8.), (6.5, 8.)]],
        '7' => &[&[(0., 1.), (5.8, 1.), (2., 11.)]],
        '[' => &[&[(2.3, 0.), (0., 0.), (0., 13.), (2.3, 13.)]],
        _ => &[&[(0., 0.), (2.3, 0.), (2.3, 13.), (0., 13.)]],
    }
}

/// Draws `[code]` in the middle of a box that is inside `canvas` and filled with `background`.
pub fn draw(canvas: &mut Raster, sides: [usize; 4], background: [u8; 3], code: &str) {
    let (mut lines, mut pen) = (Vec::new(), 0.0);
    for glyph in format!("[{code}]").chars().map(strokes) {
        let pairs = glyph.iter().flat_map(|stroke| stroke.windows(2));
        lines.extend(pairs.map(|ends| [ends[0], ends[1]].map(|(x, y)| (x + pen, y))));
        pen += glyph.iter().copied().flatten().map(|point| point.0).fold(0.0, f32::max) + GAP;
    }
    let [left, top, right, bottom] = sides.map(|side| side as f32);
    let unit = FILL * ((right - left) / pen).min((bottom - top) / HEIGHT);
    let origin = ((left + right - (pen - GAP) * unit) / 2.0, (top + bottom - HEIGHT * unit) / 2.0);
    let [red, green, blue] = background.map(f32::from);
    let ink = if 0.299 * red + 0.587 * green + 0.114 * blue < 128.0 { 255.0 } else { 0.0 };

    let width = canvas.width();
    for y in sides[1] + 1..sides[3] {
        for x in sides[0] + 1..sides[2] {
            let point = ((x as f32 + 0.5 - origin.0) / unit, (y as f32 + 0.5 - origin.1) / unit);
            if !(-THICKNESS..HEIGHT + THICKNESS).contains(&point.1) {
                continue;
            }
            let nearest = lines.iter().map(|&line| distance(point, line)).fold(f32::MAX, f32::min);
            let cover = ((THICKNESS / 2.0 - nearest) * unit + 0.5).clamp(0.0, 1.0);
            if cover > 0.0 {
                canvas.pixels_mut()[y * width + x] =
                    [red, green, blue].map(|level| (level + (ink - level) * cover) as u8);
            }
        }
    }
}

fn distance(point: Point, [start, end]: [Point; 2]) -> f32 {
    let (dx, dy) = (end.0 - start.0, end.1 - start.1);
    let (x, y) = (point.0 - start.0, point.1 - start.1);
    let along = ((x * dx + y * dy) / (dx * dx + dy * dy)).clamp(0.0, 1.0);
    ((x - along * dx).powi(2) + (y - along * dy).powi(2)).sqrt()
}
