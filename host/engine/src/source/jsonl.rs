//! JSON Lines: one input for each line that is not blank.

use xxhash_rust::xxh3::xxh3_64;

use super::rows::{Halt, Rows};
use crate::datum::Datum;

pub(super) fn read(rows: &mut Rows<'_, '_>) -> Result<(), Halt> {
    let mut lines = rows.lines()?;
    let (mut line, mut is_first) = (Vec::new(), true);
    while lines.read(&mut line)? {
        let bytes = line.trim_ascii();
        if bytes.is_empty() {
            continue;
        }
        // Some lines of an indented document are JSON by themselves, and would pass for rows.
        if std::mem::take(&mut is_first) && matches!(bytes, b"[" | b"{" | b"[{") {
            return Err(Halt::Unreadable(format!(
                "line {} opens JSON that spans lines, and JSON Lines has one value on each; \
                 `jq -c` converts it",
                lines.number()
            )));
        }
        let row = &mut || {
            let text = str::from_utf8(&line).map_err(|_| lines.undecodable())?;
            serde_json::from_str::<serde_json::Value>(text).map(Datum::from).map_err(|error| {
                let cause = error.to_string().replace(" at line 1 column ", " at column ");
                format!("the line is not JSON: {cause}")
            })
        };
        rows.push(lines.number(), format!("{:016x}", xxh3_64(bytes)), row)?;
    }
    Ok(())
}
