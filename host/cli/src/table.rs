//! The table of Calls that the progress display and the closing summary share.

use indicatif::HumanCount;
use rayorch_engine::CallSummary;

use crate::terminal::one_line;

/// A row for each Call, under a row of headings.
pub struct CallTable<'a> {
    calls: &'a [CallSummary],
    rows: Vec<String>,
}

impl<'a> CallTable<'a> {
    pub fn new(calls: &'a [CallSummary]) -> Self {
        let names = calls.iter().map(|call| one_line(&call.name));
        let names = Vec::from_iter(std::iter::once("call".to_owned()).chain(names));
        let width = widest(&names);
        Self { calls, rows: names.iter().map(|name| format!("  {name:width$}")).collect() }
    }

    pub fn column(&mut self, heading: &str, cell: impl FnMut(&CallSummary) -> String) -> &mut Self {
        let cells = std::iter::once(heading.to_owned()).chain(self.calls.iter().map(cell));
        let cells = Vec::from_iter(cells);
        let width = widest(&cells);
        for (row, cell) in self.rows.iter_mut().zip(cells) {
            *row += &format!("  {cell:>width$}");
        }
        self
    }

    pub fn text(&self) -> String {
        self.rows.join("\n")
    }
}

fn widest(cells: &[String]) -> usize {
    cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0)
}

pub fn count(number: u64) -> String {
    HumanCount(number).to_string()
}

pub fn time(seconds: f64) -> String {
    match seconds {
        ..=0.0 => "-".to_owned(),
        ..0.01 => format!("{:.1} ms", seconds * 1e3),
        ..1.0 => format!("{:.0} ms", seconds * 1e3),
        ..600.0 => format!("{seconds:.1} s"),
        ..36_000.0 => format!("{:.1} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}
