//! JSON Lines: one input for each line that is not blank.

use xxhash_rust::xxh3::xxh3_64;

use super::rows::{Halt, Rows};
use super::{ReadError, json};

pub(super) fn read(rows: &mut Rows<'_, '_>) -> Result<(), Halt> {
    let mut lines = rows.lines()?;
    let (mut line, mut count, mut is_list_of_maps) = (Vec::new(), 0u64, false);
    while lines.read(&mut line)? {
        let bytes = line.trim_ascii();
        if bytes.is_empty() {
            continue;
        }
        (count, is_list_of_maps) = (count + 1, bytes.starts_with(b"[{"));
        // Some lines of an indented document are JSON by themselves, and would pass for rows.
        if count == 1 && matches!(bytes, b"[" | b"{" | b"[{") {
            return Err(Halt::malformed(format!(
                "line {} opens JSON that spans lines, and JSON Lines has one value on each; \
                 `jq -c` converts it",
                lines.number()
            )));
        }
        let row = &mut || {
            let text =
                str::from_utf8(&line).map_err(|_| ReadError::Undecodable(lines.encoding()))?;
            json::parse(text).map_err(|error| not_json(text, &error))
        };
        rows.push(lines.number(), format!("{:016x}", xxh3_64(bytes)), row)?;
    }
    if count == 1 && is_list_of_maps {
        let name = &rows.file.name;
        tracing::warn!(
            "{name} is one JSON list, so it is one input; `jq -c '.[]'` makes rows of it"
        );
    }
    Ok(())
}

fn not_json(line: &str, error: &serde_json::Error) -> ReadError {
    let rest = line.get(error.column().saturating_sub(1)..).unwrap_or_default();
    // Python writes these unless it is told not to.
    let cause = match ["NaN", "Infinity"].into_iter().find(|word| rest.starts_with(word)) {
        Some(word) => format!("JSON has no {word}; write null at column {}", error.column()),
        None => error.to_string().replace(" at line 1 column ", " at column "),
    };
    ReadError::Malformed(format!("the line is not JSON: {cause}"))
}
