//! Finds a column by a name that may be spelled differently.

use rayorch_values::Datum;

use super::ReadError;

/// Lower case, with `_` between words: ` First Name` and `first-name` are `first_name`.
pub(super) fn plain(name: &str) -> String {
    let is_gap = |c: char| c.is_whitespace() || matches!(c, '-' | '\u{200b}' | '\u{feff}');
    let words: Vec<_> = name.split(is_gap).filter(|word| !word.is_empty()).collect();
    words.join("_").to_lowercase()
}

/// The place of the name that is exactly `wanted`, or else of the only one that is like it.
pub(super) fn position<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    wanted: &str,
) -> Option<usize> {
    names.clone().position(|name| name == wanted).or_else(|| {
        let letters = |name: &str| plain(name).replace('_', "");
        let wanted = letters(wanted);
        let mut alike = names.enumerate().filter(|(_, name)| letters(name) == wanted);
        alike.next().filter(|_| alike.next().is_none()).map(|(position, _)| position)
    })
}

/// `a.b` is the column of that name, or else the key `b` of the column `a`.
pub(super) fn cell<'a>(row: &'a Datum, column: &str) -> Result<&'a Datum, ReadError> {
    let Datum::Map(entries) = row else {
        return Err(ReadError::Malformed(format!(
            "it is not a map, so it has no column `{column}`"
        )));
    };
    let names = entries.iter().map(|(name, _)| name.as_str());
    let named = |name: &str| Some(&entries[position(names.clone(), name)?].1);
    match (named(column), column.split_once('.')) {
        (Some(found), _) => Ok(found),
        (None, Some((outer, inner))) if let Some(outer) = named(outer) => cell(outer, inner),
        _ => Err(missing(column, names)),
    }
}

pub(super) fn missing<'a>(column: &str, names: impl Iterator<Item = &'a str>) -> ReadError {
    const MOST_SHOWN: usize = 30;
    let among = names.take(MOST_SHOWN).map(|name| format!("`{name:.40}`")).collect();
    ReadError::NoColumn { column: column.to_owned(), among }
}
