//! Qwen2.5-VL's attention within square windows of an image.

use crate::layers::attention::attend;
use crate::onnx::{Builder, Type, Value};

/// How an image's patches are ordered: squares of `merge` by `merge` patches in reading order, and
/// the patches of each square in reading order.
pub struct Grid {
    /// The number of squares down the image, as a vector of length 1.
    pub rows: Value,
    pub columns: Value,
    pub merge: i64,
}

/// Windows at the right and bottom edges are padded to full size, so that all make one batch.
pub struct Windows {
    /// For each window, the numbers of its patches. Padding is -1.
    members: Value,
    /// 0 where `members` is padding.
    mask: Value,
    /// For each patch, its place in `members`, counted through all windows.
    places: Value,
}

impl Windows {
    /// A window is `side` squares wide and high.
    pub fn new(g: &Builder, grid: &Grid, side: i64) -> Self {
        let Grid { rows, columns, merge } = *grid;
        let square = merge * merge;
        let numbered = |rows, columns| g.count_to(g.mul(g.mul(rows, columns), g.int(square)));
        let [down, across] = [rows, columns].map(|n| g.div(g.add(n, g.int(side - 1)), g.int(side)));
        let [all_rows, all_columns] = [down, across].map(|windows| g.mul(windows, g.int(side)));
        let (lines, line, patches) = (g.ints(&[side]), g.ints(&[side * square]), g.ints(&[square]));

        let members = g.reshape_to(numbered(rows, columns), &[rows, columns, patches]);
        let pads =
            [g.ints(&[0; 3]), g.sub(all_rows, rows), g.sub(all_columns, columns), g.ints(&[0])];
        let members = g.op("Pad", &[members, g.concat(&pads, 0), g.int(-1)]);
        let members =
            g.transpose(g.reshape_to(members, &[down, lines, across, line]), &[0, 2, 1, 3]);
        let members = g.reshape(members, &[-1, side * side * square]);

        // The same steps backwards.
        let places = g.reshape_to(numbered(all_rows, all_columns), &[down, across, lines, line]);
        let places =
            g.reshape_to(g.transpose(places, &[0, 2, 1, 3]), &[all_rows, all_columns, patches]);
        let places = g.op("Slice", &[places, g.ints(&[0, 0]), g.concat(&[rows, columns], 0)]);

        let mask = g.cast(g.op("Greater", &[members, g.int(-1)]), Type::I32);
        Self { members, mask, places: g.reshape(places, &[-1]) }
    }

    pub fn attend(&self, g: &Builder, qkv: [Value; 3], heads: i64, width: i64) -> Value {
        let flat = |x| g.reshape(x, &[-1, width]);
        let qkv = qkv.map(|x| g.gather(flat(x), self.members, 0));
        g.gather(flat(attend(g, qkv, heads, Some(self.mask))), self.places, 0)
    }
}
