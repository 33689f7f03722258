//! Finds the delimiter and the header of a file from its first records.

use std::collections::BTreeMap;
use std::io;

use super::Options;
use super::records::{Dialect, Record, Records};
use crate::source::columns;

const DELIMITERS: [u8; 4] = *b",;\t|";
const SAMPLE_RECORDS: usize = 64;
const MOST_SAMPLED_LINES: usize = 10_000;

pub(super) struct Layout {
    pub dialect: Dialect,
    /// The line on which the table starts.
    pub start: u64,
    /// The first line above it that is not blank.
    pub title: Option<u64>,
}

/// None if the file has no record. `wanted` are the columns that the pipeline names.
pub(super) fn detect(
    records: &mut Records,
    options: &Options,
    wanted: &[&str],
) -> io::Result<Option<Layout>> {
    // Excel reads a first line such as `sep=;`.
    let hint = match records.line(0)?.map(|line| line.strip_prefix(b"\"").unwrap_or(line)) {
        Some(
            [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', byte]
            | [b's', b'e', b'p', b'=', byte, b'"'],
        ) => Some(*byte),
        _ => None,
    };
    records.skip_to(options.header_line.unwrap_or(1 + u64::from(hint.is_some())))?;
    let starts_here = options.header_line.is_some() || options.columns.is_some();

    let mut best = None;
    let stated = options.delimiter.or(hint);
    for &delimiter in stated.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref) {
        let mut dialect = Dialect { delimiter, spaced: true };
        let sample = sample(records, dialect)?;
        let filled: Vec<_> = sample.iter().filter(|record| !record.is_blank()).collect();
        let Some(&first) = filled.first() else { continue };
        let (width, agreeing) = most_common(filled.iter().map(|record| record.cells().len()));
        let by_shape = match starts_here {
            true => first,
            false => after_title(&sample, width).unwrap_or(first),
        };
        // A title may happen to be the name of a column, so a header must also be wide enough.
        let names_all = |record: &&Record| {
            let wide = record.cells().len() >= width || record.line == by_shape.line;
            has_columns(record, wanted) && (wide || wanted.len() > 1)
        };
        let named = Some(by_shape)
            .filter(names_all)
            .or_else(|| filled.iter().copied().find(names_all))
            .filter(|_| !starts_here);
        let header = named.unwrap_or(by_shape);

        dialect.spaced = false;
        let raw = records.peek((header.line - sample[0].line) as usize, dialect)?;
        let later = raw.iter().flat_map(|raw| raw.cells().iter().skip(1));
        let mut later = later.filter(|cell| !cell.is_empty()).peekable();
        dialect.spaced = later.peek().is_some() && later.all(|cell| cell.starts_with(b" "));

        let fits = options.columns.as_ref().is_some_and(|columns| columns.len() == width);
        let splits = header.cells().len() > 1;
        let share = agreeing * 1000 / filled.len();
        let score = (named.is_some() || fits, splits, splits.then_some((share, width)));
        let title = (first.line < header.line).then_some(first.line);
        if best.as_ref().is_none_or(|(best, _)| score > *best) {
            best = Some((score, Layout { dialect, start: header.line, title }));
        }
    }
    Ok(best.map(|(_, layout)| layout))
}

fn sample(records: &mut Records, dialect: Dialect) -> io::Result<Vec<Record>> {
    let (mut sample, mut index, mut filled) = (Vec::new(), 0, 0);
    while filled < SAMPLE_RECORDS
        && (index < MOST_SAMPLED_LINES || filled == 0)
        && let Some(record) = records.peek(index, dialect)?
    {
        index += record.line_count;
        filled += usize::from(!record.is_blank());
        sample.push(record);
    }
    Ok(sample)
}

/// The most common number and its count. Of two as common, the larger.
fn most_common(numbers: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    numbers.for_each(|number| *counts.entry(number).or_insert(0) += 1);
    counts.into_iter().max_by_key(|(_, count)| *count).unwrap_or_default()
}

/// The first record that is not a title: one cell above a wider table, a comment, or a narrow
/// line that a blank one sets apart.
fn after_title(sample: &[Record], width: usize) -> Option<&Record> {
    let (usual, _) =
        most_common(sample.iter().filter_map(Record::filled).filter(|cells| *cells > 0));
    let is_narrow = |record: &Record| record.filled().is_none_or(|cells| cells < usual);
    let set_apart = sample.iter().take_while(|record| is_narrow(record)).enumerate();
    let set_apart = set_apart.filter(|(_, record)| record.is_blank()).last();
    let rest = &sample[set_apart.map_or(0, |(index, _)| index)..];
    rest.iter().find(|record| {
        let is_comment = record.cells().first().is_some_and(|cell| cell.starts_with(b"#"));
        let is_title = match record.filled() {
            Some(0) => true,
            Some(1) => usual > 1 || record.cells().len() < width,
            _ => is_comment && record.cells().len() != width,
        };
        !is_title
    })
}

/// Whether `header` looks like the upper half of a header of two lines. The first column does not
/// count, since pandas leaves its index unnamed.
pub(super) fn may_name_groups(header: &Record, below: &Record) -> bool {
    let is_empty = |cell: &Vec<u8>| cell.trim_ascii().is_empty();
    let mut columns = header.cells().iter().zip(below.cells()).skip(1);
    columns.any(|(name, cell)| is_empty(name) && !is_empty(cell))
}

fn has_columns(record: &Record, wanted: &[&str]) -> bool {
    let names: Vec<_> = record.cells().iter().map(|cell| String::from_utf8_lossy(cell)).collect();
    let has = |column: &&str| columns::position(names.iter().map(|name| &**name), column).is_some();
    !wanted.is_empty() && wanted.iter().all(has)
}
