//! Sorts the fragments of a table's region into rows and columns.
//!
//! [`cells`] takes the columns from vertical rules if there are enough of them, and otherwise from
//! how the text aligns. It puts each line's text into those columns, then merges the lines of cells
//! that wrap. Every row that it returns has the same number of cells.

use std::cmp::Reverse;

use rayorch_page::{Rect, Word};

use super::{bounds, is_level, rows};
use crate::page::fragments::Fragment;
use crate::{median, text};

/// One line of text across the table, or several that make one row.
struct Row {
    cells: Vec<String>,
    rect: Rect,
    /// How many horizontal rules lie above it. The rows between two such rules form a *band*.
    band: usize,
    /// Some of its text spans several columns.
    spans: bool,
}

impl Row {
    fn filled(&self) -> impl Iterator<Item = &String> {
        self.cells.iter().filter(|cell| !cell.is_empty())
    }

    fn absorb(&mut self, lower: &Self) {
        for (cell, more) in
            self.cells.iter_mut().zip(&lower.cells).filter(|(_, more)| !more.is_empty())
        {
            text::push_line(cell, more);
        }
        self.rect = self.rect.union(lower.rect);
    }
}

/// The text of each cell, if the fragments make at least two rows and two columns.
pub fn cells(fragments: &[Fragment], rules: &[Rect], region: Rect) -> Option<Vec<Vec<String>>> {
    let parted: Vec<Fragment> = fragments.iter().flat_map(part_at_wide_gaps).collect();
    let mut lines = rows(&parted);
    let rules = || rules.iter().copied().filter(|rule| rule.touches(region));
    let uprights = rules()
        .filter(|&it| !is_level(it) && it.overlap_y(region) > (0.1 * region.height()).max(8.0));
    let (ruled, aligned) = (ruled_columns(uprights, fragments, region), columns(&lines));
    let by_rules = ruled.len() > 1 && 3 * ruled.len() >= 2 * columns(&rows(fragments)).len();
    if by_rules {
        lines = rows(fragments);
    }
    let columns = if by_rules { ruled } else { aligned };
    if columns.len() < 2 {
        return None;
    }
    let levels: Vec<Rect> =
        rules().filter(|&it| is_level(it) && it.overlap_x(region) > 0.5 * region.width()).collect();
    let row = |line: &Vec<&Fragment>| {
        let rect = bounds(line);
        let band = levels.iter().filter(|rule| rule.center_y() < rect.center_y()).count();
        let spans = line
            .iter()
            .any(|it| columns.iter().filter(|column| column.overlap_x(it.rect) > 2.0).count() > 1);
        Row { cells: fill(line, &columns, by_rules), rect, band, spans }
    };
    let rows = join_wrapped(lines.iter().map(row).collect());
    let mut cells: Vec<Vec<String>> = rows.into_iter().map(|row| row.cells).collect();
    if text::reads_right_to_left(fragments.iter().map(|it| it.text.as_str())) {
        cells.iter_mut().for_each(|row| row.reverse());
    }
    (cells.len() > 1).then_some(cells)
}

/// Splits a fragment at its wider spaces: inside a table, a gap that would be a space in prose can
/// separate two cells.
fn part_at_wide_gaps(fragment: &Fragment) -> Vec<Fragment> {
    let together = |a: &Word, b: &Word| {
        let loose =
            a.monospace || a.scanned || text::marker(&a.text).is_some() || fragment.words.len() > 5;
        loose || b.rect.left - a.rect.right < 0.48 * a.size
    };
    fragment.words.chunk_by(together).map(|words| Fragment::new(words.to_vec(), 0..0)).collect()
}

fn ruled_columns(
    uprights: impl Iterator<Item = Rect>,
    fragments: &[Fragment],
    region: Rect,
) -> Vec<Rect> {
    let mut edges: Vec<f32> =
        uprights.map(Rect::center_x).chain([region.left, region.right]).collect();
    edges.sort_by(f32::total_cmp);
    let columns = edges.windows(2).map(|pair| Rect { left: pair[0], right: pair[1], ..region });
    columns
        .filter(|column| {
            column.width() > 4.0 && fragments.iter().any(|it| column.holds_center_of(it.rect))
        })
        .collect()
}

/// Infers the columns from how the text aligns. Rows with the most cells are used first, because
/// the others may hold cells that span columns.
pub fn columns(lines: &[Vec<&Fragment>]) -> Vec<Rect> {
    let mut fullest: Vec<_> = lines.iter().filter(|line| line.len() > 1).collect();
    fullest.sort_by_key(|line| Reverse(line.len()));
    let mut columns: Vec<Rect> = Vec::new();
    for rect in fullest.into_iter().flatten().map(|it| it.rect) {
        let mut touched = columns.iter_mut().filter(|column| column.overlap_x(rect) > 0.0);
        match (touched.next(), touched.next()) {
            (None, _) => columns.push(rect),
            (Some(column), None) => *column = column.union(rect),
            _ => {}
        }
    }
    columns.sort_by(|a, b| a.left.total_cmp(&b.left));
    // A left-aligned heading over right-aligned numbers looks like two columns. They are merged if
    // no row has text in both.
    columns.dedup_by(|right, left| {
        let fills = |line: &[&Fragment], it: Rect, other: Rect| {
            line.iter()
                .any(|cell| cell.rect.overlap_x(it) > 0.0 && cell.rect.overlap_x(other) <= 0.0)
        };
        let is_one =
            !lines.iter().any(|line| fills(line, *left, *right) && fills(line, *right, *left));
        if is_one {
            *left = left.union(*right);
        }
        is_one
    });
    columns
}

fn fill(line: &[&Fragment], columns: &[Rect], by_rules: bool) -> Vec<String> {
    let best = |rect: Rect| {
        let overlap = |at: &usize| columns[*at].overlap_x(rect);
        (0..columns.len()).rev().max_by(|a, b| overlap(a).total_cmp(&overlap(b))).unwrap_or(0)
    };
    let mut cells = vec![String::new(); columns.len()];
    for fragment in line {
        // Cells that are close together arrive as one fragment. It is split at any gap that falls
        // on a column boundary.
        let together = |a: &Word, b: &Word| {
            let figures = text::is_numeric(&a.text) && text::is_numeric(&b.text);
            by_rules
                || best(a.rect) == best(b.rect)
                || (b.rect.left - a.rect.right < 0.45 * a.size && !figures)
        };
        let parts: Vec<&[Word]> = fragment.words.chunk_by(together).collect();
        for words in &parts {
            let part = if parts.len() == 1 {
                (*fragment).clone()
            } else {
                Fragment::new(words.to_vec(), 0..0)
            };
            let mostly_covered =
                columns.iter().position(|it| it.overlap_x(part.rect) > 0.5 * it.width());
            text::push_word(
                &mut cells[mostly_covered.unwrap_or_else(|| best(part.rect))],
                &part.text,
            );
        }
    }
    cells
}

/// Joins the lines of cells that wrap.
fn join_wrapped(lines: Vec<Row>) -> Vec<Row> {
    let bands: Vec<&[Row]> = lines.chunk_by(|a, b| a.band == b.band).collect();
    let is_record = |row: &&Row| {
        !row.cells[0].is_empty()
            && row.cells[1..].iter().any(|cell| text::is_numeric(cell) && !cell.starts_with('('))
    };
    // If rules separate most rows, each band is one row, unless it clearly holds several records.
    let is_one_row = |at: usize| {
        let heading = at == 0 && bands.len() > 1 && bands[0].len() <= 3;
        (heading || bands.len() > 3) && bands[at].iter().filter(is_record).count() < 2
    };
    let gaps = lines.windows(2).filter(|it| it[0].band == it[1].band && !it[1].cells[0].is_empty());
    let row_gap =
        median(gaps.map(|it| (it[1].rect.top - it[0].rect.bottom, it[1].filled().count())))
            .unwrap_or_default();
    let mut rows: Vec<Row> = Vec::new();
    for (at, band) in bands.iter().enumerate() {
        let whole = is_one_row(at);
        for line in *band {
            match rows.last_mut() {
                Some(row)
                    if row.band == line.band
                        && (at > 0 || line.spans || !row.spans)
                        && (whole || wraps(row, line, row_gap)) =>
                {
                    row.absorb(line)
                }
                _ => rows.push(Row { cells: line.cells.clone(), ..*line }),
            }
        }
    }
    rows
}

/// Whether `line` is the wrapped continuation of `row`. `row_gap` is the median space between rows.
fn wraps(row: &Row, line: &Row, row_gap: f32) -> bool {
    let pairs = || row.cells.iter().zip(&line.cells);
    if pairs().any(|(upper, lower)| text::is_numeric(upper) && text::is_numeric(lower)) {
        return false;
    }
    let gap = line.rect.top - row.rect.bottom;
    let em = line.rect.height();
    let continues = |(upper, lower): (&String, &String)| {
        let unlike = !text::starts_lowercase(upper) || text::length(upper) > 20;
        !upper.is_empty() && unlike && (text::starts_lowercase(lower) || lower.starts_with('('))
    };
    let sparse = line.filled().count() < row.filled().count();
    let keyless = line.cells[0].is_empty();
    // A cell that is centred beside a wrapped one overlaps both its lines.
    gap < -0.1 * em
        || (sparse && gap < row_gap - 0.3 * em)
        || (gap < 0.6 * em && keyless && sparse && line.filled().count() == 1)
        || (gap < 0.6 * em
            && !line.filled().any(|it| text::is_numeric(it))
            && pairs().take(if keyless { usize::MAX } else { 1 }).any(continues)
            && (sparse || gap < row_gap - 0.15 * em))
}
