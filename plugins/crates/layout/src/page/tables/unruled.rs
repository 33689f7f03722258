//! Finds tables that have no rules: regions where short fragments line up in rows and columns.

use rayorch_page::Rect;

use super::{bounds, grid, rows};
use crate::page::fragments::{ByHeight, Fragment, chains};
use crate::text;

/// The largest gap between two rows of one table, in ems.
const ROW_GAP: f32 = 1.9;
const MIN_ROWS: usize = 3;

pub fn regions(fragments: &mut [Fragment]) -> Vec<Rect> {
    let index = ByHeight::sort(fragments);
    let all = index.all();
    let is_cell: Vec<bool> = all.iter().map(|it| !is_running_text(it, &index)).collect();
    let mut taken = vec![false; all.len()];
    let follower = |at: usize| {
        let (next, _) =
            index.right_of(&all[at]).filter(|&(next, _)| is_cell[at] && is_cell[next])?;
        (!std::mem::replace(&mut taken[next], true)).then_some(next)
    };
    let next: Vec<_> = (0..all.len()).map(follower).collect();
    if next.iter().flatten().count() < MIN_ROWS {
        return Vec::new();
    }

    let mut regions: Vec<Rect> = Vec::new();
    for row in chains(all.to_vec(), &next).iter().filter(|row| row.len() > 1) {
        let (rect, em) = (bounds(&row.iter().collect::<Vec<_>>()), row[0].size);
        let continues = |region: &&mut Rect| {
            if region.overlap_x(rect) < 0.5 * rect.width().min(region.width())
                || rect.top - region.bottom > 6.0 * em
            {
                return false;
            }
            // Wrapped cells and subheadings may stand between two full rows.
            let grown = region.union(rect);
            let between = index
                .between(region.bottom, rect.top)
                .filter(|(_, it)| it.rect.overlap_x(grown) > 0.0);
            let mut reach = region.bottom;
            for (at, it) in between {
                if !is_cell[at] || text::is_caption(&it.text) || it.rect.top - reach > ROW_GAP * em
                {
                    return false;
                }
                reach = reach.max(it.rect.bottom);
            }
            rect.top - reach < ROW_GAP * em
        };
        match regions.iter_mut().rev().find(continues) {
            Some(region) => *region = region.union(rect),
            None => regions.push(rect),
        }
    }
    regions
        .retain(|region| is_table(&rows(all.iter().filter(|it| region.holds_center_of(it.rect)))));
    regions
}

/// Whether `line` belongs to a paragraph: it is directly above or below a long line, and has no
/// numeric cell to its right.
fn is_running_text(line: &Fragment, index: &ByHeight) -> bool {
    let beside = index.right_of(line).map(|(_, next)| next);
    if beside.is_some_and(|next| {
        text::is_numeric(&next.text) && next.drawn.start == line.drawn.end && !next.is_long()
    }) {
        return false;
    }
    let reach = 0.9 * line.size;
    let mut near = index.between(line.rect.top - reach, line.rect.bottom + reach).map(|(_, it)| it);
    near.any(|other| {
        let stacked = other.is_long()
            && !other.shares_row(line)
            && (other.rect.left - line.rect.left).abs() < 2.0 * line.size;
        let (upper, lower) =
            if other.rect.top < line.rect.top { (other, line) } else { (line, other) };
        let as_wide = (other.rect.right - line.rect.right).abs() < 0.3 * line.size;
        stacked
            && upper.is_long()
            && (as_wide || !lower.text.starts_with(|c: char| c.is_uppercase() || c.is_numeric()))
    })
}

fn is_table(rows: &[Vec<&Fragment>]) -> bool {
    let split: Vec<_> = rows.iter().filter(|row| row.len() > 1).collect();
    let cells = || split.iter().copied().flatten();
    let count = cells().count();
    let share = |test: &dyn Fn(&Fragment) -> bool| {
        cells().filter(|it| test(it)).count() as f32 / count as f32
    };
    let columns = grid::columns(rows);
    if split.len() < MIN_ROWS || 2 * split.len() < rows.len() || columns.len() < 2 {
        return false;
    }
    let numeric = share(&|it| text::is_numeric(&it.text));
    let straddling =
        share(&|it| columns.iter().filter(|column| column.overlap_x(it.rect) > 0.0).count() > 1);
    // A file draws a table row by row, but draws columns of short lines one column at a time.
    let pairs = || split.iter().flat_map(|row| row.windows(2));
    let in_turn = pairs().filter(|it| {
        it[1].drawn.start.abs_diff(it[0].drawn.end) <= 3 || it[1].drawn.end == it[0].drawn.start
    });
    let by_rows = 2 * in_turn.count() > pairs().count() && !cells().all(|it| it.is_scanned());
    let is_list = columns.len() == 2
        && split.iter().all(|row| {
            row[0].text.len() <= 6
                && text::is_numeric(&row[0].text)
                && !text::is_numeric(&row[1].text)
        });
    let formulas =
        rows.iter().filter(|row| row.iter().any(|it| text::is_mathematical(&it.text))).count();
    !is_list
        && straddling < 0.15
        && 4 * formulas < rows.len()
        && share(&|it| !it.text.contains(char::is_alphanumeric)) < 0.3
        && 2 * count >= split.len() * columns.len()
        && (numeric > 0.3
            || (share(&Fragment::is_long) < 0.4
                && (by_rows || (columns.len() > 2 && cells().all(|it| it.is_scanned())))))
}
