//! Turns a table in OTSL into HTML.
//!
//! OTSL has a token for each place in a table's grid. `<fcel>` starts a cell and is followed by its
//! text, and `<ecel>` is an empty cell. `<lcel>`, `<ucel>` and `<xcel>` continue the cell to the
//! left, above, or both. `<nl>` ends a row.

use crate::text::split_keeping;

const NEW_ROW: &str = "<nl>";
const FULL: &str = "<fcel>";
const EMPTY: &str = "<ecel>";
const LEFT: &str = "<lcel>";
const UP: &str = "<ucel>";
const BOTH: &str = "<xcel>";

/// A token, and the text after it.
type Place<'a> = (&'a str, &'a str);

pub fn to_html(reply: &str) -> String {
    if reply.starts_with("<table") && reply.ends_with("</table>") {
        return reply.to_owned();
    }
    let grid = grid(reply);
    let starts_cell = |token| token == FULL || token == EMPTY;
    if !grid.iter().flatten().any(|&(token, _)| starts_cell(token)) {
        return String::new();
    }
    // For each column, the first row that no cell so far covers.
    let mut free_from = vec![0; grid[0].len()];
    let mut html = "<table>".to_owned();
    for (y, row) in grid.iter().enumerate() {
        html += "<tr>";
        for (x, &(token, text)) in row.iter().enumerate() {
            if !starts_cell(token) {
                // A continuation with no cell to continue is an empty cell.
                html += if free_from[x] <= y { "<td></td>" } else { "" };
                continue;
            }
            let right = row[x + 1..].iter().take_while(|it| [LEFT, BOTH].contains(&it.0)).count();
            let below = grid[y + 1..].iter().take_while(|it| [UP, BOTH].contains(&it[x].0)).count();
            // An empty cell has no text. If it is given some, the rest of its row is in doubt too.
            let (text, right) =
                if token == EMPTY && !text.is_empty() { ("", 0) } else { (text, right) };
            free_from[x..=x + right].iter_mut().for_each(|it| *it = (y + below + 1).max(*it));
            html += "<td";
            for (name, more) in [("rowspan", below), ("colspan", right)] {
                if more > 0 {
                    html += &format!(" {name}=\"{}\"", more + 1);
                }
            }
            html += &format!(">{}</td>", escaped(text.trim()));
        }
        html += "</tr>";
    }
    html + "</table>"
}

/// Short rows are padded with empty cells, and empty rows are left out.
fn grid(reply: &str) -> Vec<Vec<Place<'_>>> {
    let is_token = |piece: &str| [NEW_ROW, FULL, EMPTY, LEFT, UP, BOTH].contains(&piece);
    let mut pieces = split_keeping(regex!("<(?:nl|[felux]cel)>"), reply);
    pieces.retain(|piece| !piece.trim().is_empty());
    let tokens: Vec<_> = pieces.iter().copied().filter(|piece| is_token(piece)).collect();
    let rows = tokens.split(|&token| token == NEW_ROW).filter(|row| !row.is_empty());
    let width = rows.clone().map(<[_]>::len).max().unwrap_or(0);

    // Texts are matched to tokens in order, as the client does. So after text that is outside any
    // cell, or an empty row, the cells that follow lose their texts or get those of the row above.
    let mut pieces = pieces.into_iter().peekable();
    let mut grid = Vec::new();
    for row in rows {
        let padded = row.iter().copied().chain(std::iter::repeat(EMPTY)).take(width);
        let places = padded.map(|token| {
            let text = pieces.next_if_eq(&token).and_then(|_| pieces.next_if(|it| !is_token(it)));
            (token, text.unwrap_or_default())
        });
        grid.push(places.collect());
        pieces.next_if_eq(&NEW_ROW);
    }
    grid
}

fn escaped(text: &str) -> String {
    let entities =
        [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#x27;")];
    entities.iter().fold(text.to_owned(), |text, (mark, entity)| text.replace(*mark, entity))
}
