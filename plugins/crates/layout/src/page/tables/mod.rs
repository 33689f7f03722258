//! Finds the tables on a page.
//!
//! Candidate regions are tried from the strongest evidence to the weakest: grids of crossing rules,
//! then horizontal rules alone (both in [`ruled`]), then alignment with no rules ([`unruled`]).
//! [`grid`] sorts each candidate's text into cells. An accepted table removes its text from the
//! page, so no later candidate or paragraph repeats it.

mod grid;
mod ruled;
mod unruled;

use rayorch_page::{Block, Kind, Rect, Word};

pub use grid::cells;
pub use ruled::join_rules;

use super::fragments::Fragment;
use super::order::Piece;
use super::{paragraphs, turned_blocks};
use crate::median;

/// Returns the page's tables, and removes their text from `fragments`. Rotated column headings are
/// removed from `turned`, the words that are not horizontal.
pub fn extract(
    fragments: &mut Vec<Fragment>,
    turned: &mut Vec<Word>,
    rules: &[Rect],
    pictures: &[Rect],
) -> Vec<Piece> {
    let mut tables = Vec::new();
    let mut take = |fragments: &mut Vec<Fragment>, region: Rect| {
        let mut inside: Vec<_> =
            fragments.iter().filter(|it| region.holds_center_of(it.rect)).cloned().collect();
        let text_share = inside.iter().map(|it| it.rect.area()).sum::<f32>() / region.area();
        let drawn_share =
            pictures.iter().map(|it| it.intersection(region).area()).sum::<f32>() / region.area();
        // The ticks and legend of a chart line up too.
        if text_share < 0.02 || (drawn_share > 0.3 && text_share < 0.12) {
            return;
        }
        let piece = Piece::of(&inside, Vec::new());
        let style = paragraphs::style(&inside);
        inside.extend(upright_headings(turned, region, &inside));
        if let Some(rows) = cells(&inside, rules, region).filter(|rows| is_tabular(rows)) {
            fragments.retain(|it| !region.holds_center_of(it.rect));
            turned.retain(|word| !region.holds_center_of(word.rect));
            let table = Block { kind: Kind::Table, rect: region, rows, style, ..Block::default() };
            tables.push(Piece { blocks: vec![table], ..piece });
        }
    };
    for region in ruled::grids(rules, fragments) {
        take(fragments, region);
    }
    for region in ruled::banded(rules, fragments) {
        take(fragments, region);
    }
    for region in unruled::regions(fragments) {
        take(fragments, region);
    }
    tables
}

/// Whether at least two rows have several cells, leaving aside a list's bullets.
fn is_tabular(rows: &[Vec<String>]) -> bool {
    let is_bullet = |cell: &str| cell.chars().count() == 1 && !cell.contains(char::is_alphanumeric);
    let filled = |row: &Vec<String>| {
        row.iter().filter(|cell| !cell.is_empty()).count() - usize::from(is_bullet(&row[0]))
    };
    rows.iter().filter(|row| filled(row) > 1).count() > 1
}

/// Converts each rotated heading in `region` to a horizontal fragment at the bottom of its box, so
/// that it joins the header row.
fn upright_headings(turned: &[Word], region: Rect, level: &[Fragment]) -> Vec<Fragment> {
    let words = turned.iter().filter(|word| region.holds_center_of(word.rect)).cloned().collect();
    let size = median(level.iter().map(|it| (it.size, 1))).unwrap_or(10.0);
    let fragment = |block: Block| {
        let text = if block.rows.is_empty() { block.text } else { block.rows.concat().join(" ") };
        let rect = Rect { top: block.rect.bottom - size, ..block.rect };
        Fragment::new(vec![Word { text, rect, size, ..Word::default() }], 0..0)
    };
    turned_blocks(words, Rect { left: 0.0, top: 0.0, ..region }).into_iter().map(fragment).collect()
}

/// Groups fragments into rows from the top, each sorted from the left.
fn rows<'a>(fragments: impl IntoIterator<Item = &'a Fragment>) -> Vec<Vec<&'a Fragment>> {
    let mut fragments: Vec<_> = fragments.into_iter().collect();
    fragments.sort_by(|a, b| a.rect.center_y().total_cmp(&b.rect.center_y()));
    let mut rows: Vec<Vec<&Fragment>> = Vec::new();
    for fragment in fragments {
        match rows.last_mut() {
            Some(row) if row[0].shares_row(fragment) => row.push(fragment),
            _ => rows.push(vec![fragment]),
        }
    }
    rows.iter_mut().for_each(|row| row.sort_by(|a, b| a.rect.left.total_cmp(&b.rect.left)));
    rows
}

fn bounds(row: &[&Fragment]) -> Rect {
    Rect::around(row.iter().map(|it| it.rect)).unwrap_or_default()
}

/// Whether a rule is horizontal.
fn is_level(rule: Rect) -> bool {
    rule.width() > rule.height()
}
