//! Reads the model's list of a page's blocks, in which each entry looks like this:
//!
//! `<|box_start|>88 120 912 300<|box_end|><|ref_start|>table<|ref_end|><|rotate_up|>`

use serde::Deserialize;
use serde::de::value::{Error, StrDeserializer};

use crate::block::{Block, Bounds, INSIDE, Kind};

/// The model's coordinates run from 0 to this.
const SCALE: u16 = 1000;
/// Two blocks of one kind are the same if they share more than this of their joint area.
const SAME: f64 = 0.9;
const ANGLES: [(&str, u16); 4] = [
    ("<|rotate_up|>", 0),
    ("<|rotate_right|>", 90),
    ("<|rotate_down|>", 180),
    ("<|rotate_left|>", 270),
];

/// Skips malformed entries, repeated ones, and those that a table or a figure will show anyway.
pub fn parse(reply: &str) -> Vec<Block> {
    let mut blocks: Vec<Block> = Vec::new();
    for block in reply.split("<|box_start|>").skip(1).filter_map(entry) {
        if !blocks.iter().any(|earlier| is_same(&block, earlier)) {
            blocks.push(block);
        }
    }
    let is_covered = |block: &Block| {
        let covers: &[Kind] = match block.kind {
            Kind::Text | Kind::Equation | Kind::EquationBlock => &[Kind::Table],
            Kind::ImageCaption => &[Kind::Image, Kind::Chart, Kind::ImageBlock],
            _ => &[],
        };
        let mut covers = blocks.iter().filter(|other| covers.contains(&other.kind));
        covers.any(|cover| block.bbox.share_in(cover.bbox) >= INSIDE)
    };
    blocks.iter().filter(|block| !is_covered(block)).cloned().collect()
}

fn entry(text: &str) -> Option<Block> {
    let pattern =
        regex!(r"^(\d+)\s+(\d+)\s+(\d+)\s+(\d+)<\|box_end\|><\|ref_start\|>(\w+)<\|ref_end\|>");
    let (whole, [numbers @ .., name]) = pattern.captures(text)?.extract::<5>();
    let [x, y, other_x, other_y] = numbers.map(|it| it.parse().ok().filter(|&it| it <= SCALE));
    let (x, y, other_x, other_y): (u16, u16, u16, u16) = (x?, y?, other_x?, other_y?);
    if x == other_x || y == other_y {
        return None;
    }
    let sides = [x.min(other_x), y.min(other_y), x.max(other_x), y.max(other_y)];
    let bbox = Bounds(sides.map(|side| f64::from(side) / f64::from(SCALE)));
    // This also skips `inline_formula`, which is read with the text around it.
    let kind = Kind::deserialize(StrDeserializer::<Error>::new(&name.to_lowercase())).ok()?;
    let rest = &text[whole.len()..];
    let angle = ANGLES.iter().find_map(|&(token, angle)| rest.starts_with(token).then_some(angle));
    let merge_prev = (kind == Kind::Text).then(|| rest.contains("txt_contd_tgt"));
    Some(Block { merge_prev, ..Block::new(kind, bbox, angle) })
}

fn is_same(a: &Block, b: &Block) -> bool {
    let (small, large) = (a.bbox.area().min(b.bbox.area()), a.bbox.area().max(b.bbox.area()));
    let shared = a.bbox.shared_area(b.bbox);
    // In this order the sum is rounded once, which decides boxes that are just at the threshold.
    let joint = large + (small - shared);
    (a.kind, a.angle) == (b.kind, b.angle) && shared / joint > SAME
}
