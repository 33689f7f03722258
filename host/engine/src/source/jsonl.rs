//! JSON Lines: one input for each line that is not blank.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;

use rayorch_values::Budget;

use super::{Emit, Found, Listed, Source};

pub(super) fn read(
    source: &Source,
    file: &Listed,
    budget: &Budget,
    emit: &mut Emit<'_>,
) -> ControlFlow<()> {
    let mut reader = match File::open(&file.path) {
        Ok(opened) => BufReader::with_capacity(1 << 16, opened),
        Err(error) => return file.emit_unreadable(&error.to_string(), emit),
    };
    let (mut bytes, mut rows) = (Vec::new(), 0);
    for line in 1.. {
        bytes.clear();
        match reader.read_until(b'\n', &mut bytes) {
            Ok(0) => break,
            Ok(count) => emit(Found::Bytes(count as u64))?,
            Err(error) => return file.emit_unreadable(&format!("at line {line}: {error}"), emit),
        }
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
        if text.is_empty() {
            continue;
        }
        rows += 1;
        let load = &mut || {
            let row = serde_json::from_slice(text)
                .map_err(|error| format!("the line is not JSON: {error}"))?;
            source.row_values(&row, budget)
        };
        emit(Found::Input { input: file.row(rows, line, text), load })?;
    }
    emit(Found::End { location: file.path.clone().into(), rows })
}
