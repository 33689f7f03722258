//! Splits lines into cells.
//!
//! The usual parsers let one stray quote swallow the rows after it. This one looks ahead for the
//! closing quote, and where there is none it gives up only the line on which the record began.

use std::collections::VecDeque;
use std::io;

use crate::text::Lines;

/// How far to look for a closing quote.
const LONGEST_CELL_BYTES: usize = 64 << 20;

type Cells = Vec<Vec<u8>>;

pub(super) struct Records {
    pub lines: Lines<'static>,
    ahead: VecDeque<Vec<u8>>,
}

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// Whether a space follows each delimiter, as in `a, b, c`.
    pub spaced: bool,
}

pub(super) struct Record {
    /// The number of its first line.
    pub line: u64,
    pub line_count: usize,
    pub cells: Result<Cells, &'static str>,
}

impl Records {
    pub fn new(lines: Lines<'static>) -> Self {
        Self { lines, ahead: VecDeque::new() }
    }

    /// Peeks at a line without consuming it. Index 0 is the next one.
    pub fn line(&mut self, index: usize) -> io::Result<Option<&[u8]>> {
        while self.ahead.len() <= index {
            let mut line = Vec::new();
            if !self.lines.read(&mut line)? {
                return Ok(None);
            }
            self.ahead.push_back(line);
        }
        Ok(Some(&self.ahead[index]))
    }

    /// Consumes the lines before the line `number`.
    pub fn skip_to(&mut self, number: u64) -> io::Result<()> {
        while self.next_number() < number && self.line(0)?.is_some() {
            self.ahead.pop_front();
        }
        Ok(())
    }

    pub fn next(&mut self, dialect: Dialect) -> io::Result<Option<Record>> {
        let record = self.peek(0, dialect)?;
        self.ahead.drain(..record.as_ref().map_or(0, |record| record.line_count));
        Ok(record)
    }

    /// Peeks at the record that starts on the line at `index`.
    pub fn peek(&mut self, index: usize, dialect: Dialect) -> io::Result<Option<Record>> {
        if self.line(index)?.is_none() {
            return Ok(None);
        }
        let (cells, line_count) = match self.split(index, dialect)? {
            Ok((cells, line_count)) => (Ok(cells), line_count),
            // Many programs write tabs between cells and give quotes no meaning.
            Err(_) if dialect.delimiter == b'\t' => {
                (Ok(self.ahead[index].split(|byte| *byte == b'\t').map(Vec::from).collect()), 1)
            }
            Err(problem) => (Err(problem), 1),
        };
        Ok(Some(Record { line: self.next_number() + index as u64, line_count, cells }))
    }

    fn next_number(&self) -> u64 {
        self.lines.number() + 1 - self.ahead.len() as u64
    }

    fn split(
        &mut self,
        first: usize,
        Dialect { delimiter, spaced }: Dialect,
    ) -> io::Result<Result<(Cells, usize), &'static str>> {
        let spaces = |rest: &[u8]| {
            rest.iter().take_while(|byte| **byte == b' ' && delimiter != b' ').count()
        };
        let (mut cells, mut index, mut at) = (Vec::new(), first, 0);
        loop {
            let rest = &self.ahead[index][at..];
            let indent = if spaced && at > 0 { spaces(rest).min(1) } else { 0 };
            if rest.get(indent) == Some(&b'"') {
                at += indent + 1;
                let Some(cell) = self.quoted(&mut index, &mut at)? else {
                    return Ok(Err("a quote opens a cell, and none closes it"));
                };
                cells.push(cell);
                at += spaces(&self.ahead[index][at..]);
            } else {
                let end = memchr::memchr(delimiter, rest).unwrap_or(rest.len());
                cells.push(rest[indent..end].to_vec());
                at += end;
            }
            match self.ahead[index].get(at) {
                None => return Ok(Ok((cells, index - first + 1))),
                Some(next) if *next == delimiter => at += 1,
                Some(_) => {
                    return Ok(Err(
                        "a quoted cell is not closed, or has a quote that is not doubled (\"\")",
                    ));
                }
            }
        }
    }

    /// Reads from after an opening quote to after the closing one.
    fn quoted(&mut self, index: &mut usize, at: &mut usize) -> io::Result<Option<Vec<u8>>> {
        let mut cell = Vec::new();
        while cell.len() <= LONGEST_CELL_BYTES
            && let Some(line) = self.line(*index)?
        {
            let rest = &line[*at..];
            let Some(quote) = memchr::memchr(b'"', rest) else {
                cell.extend_from_slice(rest);
                cell.push(b'\n');
                (*index, *at) = (*index + 1, 0);
                continue;
            };
            let doubled = usize::from(rest.get(quote + 1) == Some(&b'"'));
            cell.extend_from_slice(&rest[..quote + doubled]);
            *at += quote + 1 + doubled;
            if doubled == 0 {
                return Ok(Some(cell));
            }
        }
        Ok(None)
    }
}

impl Record {
    /// The number of cells, without the empty ones at the end. A blank row has none.
    pub fn filled(&self) -> Option<usize> {
        let cells = self.cells.as_ref().ok()?;
        Some(cells.iter().rposition(|cell| !cell.trim_ascii().is_empty()).map_or(0, |at| at + 1))
    }

    pub fn is_blank(&self) -> bool {
        self.filled() == Some(0)
    }

    pub fn cells(&self) -> &[Vec<u8>] {
        self.cells.as_deref().unwrap_or_default()
    }
}
