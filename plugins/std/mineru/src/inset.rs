//! Images inside a table. Each is painted over with a code such as `[AK47]`, which the model copies
//! into the image's cell, where a link then replaces it.

use rayorch_raster::Raster;

use crate::block::{Block, INSIDE, Inset, Kind};
use crate::label;

/// Left, top, right and bottom, in pixels.
type Sides = [usize; 4];

/// Gives each image to the table that covers most of it, and of equals to the smallest.
pub fn find(blocks: &[Block]) -> Vec<Inset> {
    let of_kind = |kind| blocks.iter().enumerate().filter(move |(_, block)| block.kind == kind);
    let insets = of_kind(Kind::Image).filter_map(|(image, Block { bbox, .. })| {
        let tables = of_kind(Kind::Table).map(|(at, it)| (at, bbox.share_in(it.bbox), it.bbox));
        let (table, ..) = tables
            .filter(|&(_, share, _)| share >= INSIDE)
            .min_by(|a, b| b.1.total_cmp(&a.1).then(a.2.area().total_cmp(&b.2.area())))?;
        Some(Inset { image, table, code: None })
    });
    let mut insets: Vec<_> = insets.collect();
    insets.sort_by(|a, b| {
        let (a, b) = (blocks[a.image].bbox.0, blocks[b.image].bbox.0);
        a[1].total_cmp(&b[1]).then(a[0].total_cmp(&b[0]))
    });
    insets
}

/// Paints over the images in `blocks[table]`, whose upright crop is `canvas`, and gives them codes.
pub fn cover(
    canvas: &mut Raster,
    page: &Raster,
    blocks: &[Block],
    table: usize,
    insets: &mut [Inset],
) {
    let in_pixels = |block: usize| blocks[block].bbox.in_pixels(page.width(), page.height());
    let (origin, turns) = (in_pixels(table).map(f64::floor), blocks[table].turns());
    let mut size = [canvas.width(), canvas.height()];
    size.rotate_left(usize::from(turns % 2));
    let mut used = insets.iter().filter(|inset| inset.code.is_some()).count();
    let mut labels = Vec::new();
    for inset in insets.iter_mut().filter(|inset| inset.table == table) {
        let on_page = in_pixels(inset.image);
        let sides: Sides = std::array::from_fn(|side| {
            ((on_page[side] - origin[side % 2]) as usize).min(size[side % 2])
        });
        if sides[0] >= sides[2] || sides[1] >= sides[3] {
            continue;
        }
        let sides = turned(sides, size, turns);
        let (code, colour) = (label::code(used), colour_around(canvas, sides));
        fill(canvas, sides, colour);
        labels.push((sides, colour, code.clone()));
        inset.code = Some(code);
        used += 1;
    }
    for (sides, colour, code) in labels {
        label::draw(canvas, sides, colour, &code);
    }
}

/// Where a box ends up when its image, of `size`, is turned clockwise.
fn turned([left, top, right, bottom]: Sides, [width, height]: [usize; 2], turns: u8) -> Sides {
    match turns {
        0 => [left, top, right, bottom],
        1 => [height - bottom, left, height - top, right],
        2 => [width - right, height - bottom, width - left, height - top],
        _ => [top, width - right, bottom, width - left],
    }
}

/// The mean of eight pixels just outside the box, so that the patch looks like its cell.
fn colour_around(canvas: &Raster, [left, top, right, bottom]: Sides) -> [u8; 3] {
    let places = |start: usize, end: usize, size: usize| {
        [start.saturating_sub(2), (start + end) / 2, end + 2].map(|at| at.min(size - 1))
    };
    let (xs, ys) = (places(left, right, canvas.width()), places(top, bottom, canvas.height()));
    let ring = [0, 1, 2, 3, 5, 6, 7, 8]
        .map(|at| canvas.pixels()[ys[at / 3] * canvas.width() + xs[at % 3]]);
    std::array::from_fn(|channel| {
        (ring.iter().map(|pixel| usize::from(pixel[channel])).sum::<usize>() / ring.len()) as u8
    })
}

/// Includes the right and bottom sides.
fn fill(canvas: &mut Raster, [left, top, right, bottom]: Sides, colour: [u8; 3]) {
    let width = canvas.width();
    for row in canvas.pixels_mut().chunks_exact_mut(width).take(bottom + 1).skip(top) {
        row[left..width.min(right + 1)].fill(colour);
    }
}
