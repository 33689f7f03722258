//! CSV and its relatives: one input for each row, as a map of text.

mod layout;
mod records;

use rayorch_values::Datum;
use records::{Record, Records};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::rows::{Halt, Rows};
use super::{ReadError, columns};
use crate::text::Lines;

#[derive(Clone)]
pub(super) struct Options {
    pub delimiter: Option<u8>,
    pub header_line: Option<u64>,
    pub columns: Option<Vec<String>>,
    pub exact_names: bool,
}

pub(super) fn read(rows: &mut Rows<'_, '_>) -> Result<(), Halt> {
    let (source, mut records) = (rows.source, Records::new(rows.lines()?));
    let (options, wanted) = (&source.csv, Vec::from_iter(source.named_columns()));
    let Some(layout) = layout::detect(&mut records, options, &wanted)? else { return Ok(()) };
    records.skip_to(layout.start)?;
    if let Some(title) = layout.title {
        tracing::info!(
            "{}: the header is on line {}, below a title on line {title}; \
             if not, set `source.header_line`",
            rows.file.name,
            layout.start
        );
    }

    // `columns` stands in for a header, or replaces the one on a stated line.
    let has_header = options.columns.is_none() || options.header_line.is_some();
    let header = if has_header { records.next(layout.dialect)? } else { None };
    let at_header =
        |cause: ReadError| Halt::from(cause.at(format!("the header on line {}", layout.start)));
    let names = match (&options.columns, &header) {
        (Some(names), _) => names.clone(),
        (None, Some(header)) => {
            names(header, options, &wanted, &records.lines).map_err(at_header)?
        }
        (None, None) => return Ok(()),
    };
    let listed = || names.iter().map(String::as_str);
    if let Some(column) = wanted.iter().find(|column| columns::position(listed(), column).is_none())
    {
        return Err(at_header(columns::missing(column, listed())));
    }

    if let Some(header) = &header
        && wanted.is_empty()
        && options.header_line.is_none()
        && let Some(below) = records.peek(0, layout.dialect)?
        && layout::may_name_groups(header, &below)
    {
        return Err(at_header(ReadError::Malformed(format!(
            "it leaves columns unnamed, so the names may be on line {}; \
             set `source.header_line` to the line that has them",
            below.line
        ))));
    }

    let seed = digest(0, &names);
    while let Some(record) = records.next(layout.dialect)? {
        // Files that were joined repeat their header.
        let is_header = names.len() > 1 && header.as_ref().is_some_and(|h| h.cells == record.cells);
        if record.is_blank() || is_header {
            continue;
        }
        let fingerprint = format!("{:016x}", digest(seed, record.cells()));
        rows.push(record.line, fingerprint, &mut || row(&record, &names, &records.lines))?;
    }
    Ok(())
}

fn digest(seed: u64, cells: &[impl AsRef<[u8]>]) -> u64 {
    cells.iter().fold(seed, |seed, cell| xxh3_64_with_seed(cell.as_ref(), seed))
}

fn names(
    header: &Record,
    options: &Options,
    wanted: &[&str],
    lines: &Lines<'_>,
) -> Result<Vec<String>, ReadError> {
    let cells = header.cells.as_ref().map_err(ReadError::malformed)?;
    let mut names: Vec<String> = Vec::new();
    for (index, cell) in cells.iter().take(header.filled().unwrap_or(0)).enumerate() {
        let written = str::from_utf8(cell).map_err(|_| ReadError::Undecodable(lines.encoding()))?;
        let name = match written.trim() {
            "" => format!("column_{}", index + 1),
            _ if options.exact_names => written.to_owned(),
            _ => columns::plain(written),
        };
        if names.contains(&name) && columns::position(wanted.iter().copied(), &name).is_some() {
            return Err(ReadError::Malformed(format!("two columns are named `{name}`")));
        }
        let mut unique = name.clone();
        for number in 2.. {
            if !names.contains(&unique) {
                break;
            }
            unique = format!("{name}_{number}");
        }
        names.push(unique);
    }
    Ok(names)
}

fn row(record: &Record, names: &[String], lines: &Lines<'_>) -> Result<Datum, ReadError> {
    let cells = record.cells.as_ref().map_err(ReadError::malformed)?;
    if cells.len() < names.len() || record.filled() > Some(names.len()) {
        let span = match record.line_count {
            1 => String::new(),
            count => format!(", which a quote stretches over {count} lines,"),
        };
        let (found, expected) = (cells.len(), names.len());
        let problem = format!("the row{span} should have {expected} cells, and has {found}");
        return Err(ReadError::Malformed(problem));
    }
    let entry = |(name, cell): (&String, &Vec<u8>)| match str::from_utf8(cell) {
        Ok(text) => Ok((name.clone(), Datum::Text(text.to_owned()))),
        Err(_) => Err(ReadError::Undecodable(lines.encoding()).at(format!("`{name}`"))),
    };
    names.iter().zip(cells).map(entry).collect::<Result<_, _>>().map(Datum::Map)
}
