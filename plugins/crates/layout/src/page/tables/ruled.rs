//! Finds the regions that rules (drawn lines) mark out as tables: full grids, and tables with
//! horizontal rules only.

use rayorch_page::Rect;

use super::{is_level, rows};
use crate::page::fragments::Fragment;
use crate::text;

/// Rules this many points apart, or closer, meet.
const JOINT: f32 = 2.0;
const MIN_WIDTH: f32 = 60.0;

/// Joins the pieces that a rule is drawn in, often one for each cell.
pub fn join_rules(rules: Vec<Rect>) -> Vec<Rect> {
    let flip = |rect: Rect| Rect::new(rect.top, rect.left, rect.bottom, rect.right);
    let (level, upright): (Vec<_>, Vec<_>) = rules.into_iter().partition(|&rule| is_level(rule));
    let mut joined = join_level(level);
    joined.extend(join_level(upright.into_iter().map(flip).collect()).into_iter().map(flip));
    joined
}

fn join_level(mut rules: Vec<Rect>) -> Vec<Rect> {
    rules.sort_by(|a, b| a.center_y().total_cmp(&b.center_y()));
    let mut joined = Vec::new();
    for line in rules.chunk_by_mut(|a, b| b.center_y() - a.center_y() < 0.8) {
        line.sort_by(|a, b| a.left.total_cmp(&b.left));
        let mut pieces = line.to_vec();
        pieces.dedup_by(|next, rule| {
            let meets = next.left < rule.right + JOINT;
            if meets {
                rule.right = rule.right.max(next.right);
            }
            meets
        });
        joined.extend(pieces);
    }
    joined
}

/// Finds grids of crossing rules. The smallest come first, because a larger frame may contain a
/// table.
pub fn grids(rules: &[Rect], fragments: &[Fragment]) -> Vec<Rect> {
    let mut loose = rules.to_vec();
    let mut regions = Vec::new();
    while let Some(seed) = loose.pop() {
        let mut lattice = vec![seed];
        let mut next = 0;
        while let Some(&rule) = lattice.get(next) {
            lattice.extend(loose.extract_if(.., |other| other.touches(rule.grown(JOINT))));
            next += 1;
        }
        let region = lattice.iter().copied().fold(seed, Rect::union);
        let inner = region.grown(-2.0 * JOINT);
        let inside = |level| {
            lattice.iter().filter(|&&it| is_level(it) == level && inner.holds_center_of(it)).count()
        };
        let lines = || rows(fragments.iter().filter(|it| region.holds_center_of(it.rect)));
        // A framed page with a rule between its columns also forms a grid, but holds prose.
        if inside(false) > 0 && inside(true) > 0 && (inside(true) > 3 || !is_prose(&lines())) {
            regions.push(region);
        }
    }
    regions.sort_by(|a, b| a.area().total_cmp(&b.area()));
    regions
}

/// Finds tables with horizontal rules only: several rules of the same width, with rows of cells in
/// the *bands* between them.
pub fn banded(rules: &[Rect], fragments: &[Fragment]) -> Vec<Rect> {
    let mut loose: Vec<Rect> =
        rules.iter().copied().filter(|it| is_level(*it) && it.width() > MIN_WIDTH).collect();
    loose.sort_by(|a, b| a.top.total_cmp(&b.top));
    let mut regions = Vec::new();
    while let Some(&first) = loose.first() {
        let is_alike =
            |it: &mut Rect| (it.left - first.left).abs().max((it.right - first.right).abs()) < 6.0;
        let alike: Vec<Rect> = loose.extract_if(.., is_alike).collect();
        let mut run: Vec<(Rect, usize)> = Vec::new();
        for pair in alike.windows(2).map(Some).chain([None]) {
            let band = pair.map(|pair| pair[0].union(pair[1]));
            match band.and_then(|band| Some((band, split_rows(band, fragments)?))) {
                Some(band) => run.push(band),
                None => regions.extend(table_in(&std::mem::take(&mut run))),
            }
        }
    }
    regions
}

/// Returns the table in a run of bands, each paired with its count of multi-cell rows. Bands with
/// none are trimmed from both ends. `None` if too few such rows remain.
fn table_in(run: &[(Rect, usize)]) -> Option<Rect> {
    let first = run.iter().position(|band| band.1 > 0)?;
    let run = &run[first..=run.iter().rposition(|band| band.1 > 0)?];
    let split_rows: usize = run.iter().map(|band| band.1).sum();
    Rect::around(run.iter().map(|band| band.0))
        .filter(|_| split_rows >= if run.len() > 1 { 2 } else { 3 })
}

/// How many rows of `band` have several cells, or `None` if it cannot be part of a table.
fn split_rows(band: Rect, fragments: &[Fragment]) -> Option<usize> {
    let inside = || fragments.iter().filter(|it| band.holds_center_of(it.rect));
    let rows = rows(inside());
    let split = rows.iter().filter(|row| row.len() > 1).count();
    let is_foreign = |it: &Fragment| {
        text::is_caption(&it.text) || it.rect.overlap_x(band) < it.rect.width() - 3.0 * it.size
    };
    let is_full =
        |row: &&Vec<&Fragment>| row.len() == 1 && row[0].rect.width() > 0.8 * band.width();
    let em = inside().map(|it| it.size).fold(8.0, f32::max);
    let plausible = !inside().any(is_foreign)
        && !is_prose(&rows)
        && rows.iter().filter(is_full).count() < 2
        && (rows.len() <= 2 || 4 * split >= rows.len())
        && band.height() < (3 * rows.len() + 2) as f32 * em;
    plausible.then_some(split)
}

/// Whether these are the lines of columns of running text.
fn is_prose(rows: &[Vec<&Fragment>]) -> bool {
    let long = rows.iter().flatten().filter(|it| it.is_long()).count();
    let first_is_long = rows.iter().filter(|row| row[0].is_long()).count();
    rows.len() >= 6
        && 10 * long > 6 * rows.iter().map(Vec::len).sum::<usize>()
        && 10 * first_is_long > 6 * rows.len()
}
