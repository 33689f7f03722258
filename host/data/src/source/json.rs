//! JSON as a value, with every number as it was written.
//!
//! `serde_json` rounds one long float in ten to its neighbour, and an integer beyond 64 bits to a
//! float. So it only finds the parts here, and numbers are read from their text.

use std::fmt;

use rayorch_values::Datum;
use serde::de::{Deserializer, Error as _, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Error, from_str};

const DEEPEST: usize = 128;

pub(super) fn parse(text: &str) -> Result<Datum, Error> {
    datum(from_str(text)?, 0)
}

fn datum(raw: &RawValue, depth: usize) -> Result<Datum, Error> {
    let text = raw.get();
    Ok(match text.as_bytes() {
        [b'[' | b'{', ..] if depth == DEEPEST => {
            return Err(Error::custom(format!("it is nested more than {DEEPEST} deep")));
        }
        [b'[', ..] => {
            let items = from_str::<Vec<&RawValue>>(text)?.into_iter();
            Datum::List(items.map(|item| datum(item, depth + 1)).collect::<Result<_, _>>()?)
        }
        [b'{', ..] => {
            let entries = serde_json::Deserializer::from_str(text).deserialize_map(Entries)?;
            let entry = |(key, value)| Ok((key, datum(value, depth + 1)?));
            Datum::Map(entries.into_iter().map(entry).collect::<Result<_, Error>>()?)
        }
        [b'"', ..] => Datum::Text(from_str(text)?),
        b"null" => Datum::Null,
        b"true" | b"false" => Datum::Bool(text == "true"),
        _ if text.contains(['.', 'e', 'E']) => match text.parse::<f64>() {
            Ok(number) if number.is_finite() => Datum::Float64(number),
            _ => return Err(Error::custom(format!("{text} is out of range"))),
        },
        _ => match text.parse::<i128>() {
            Ok(number) if (i64::MIN.into()..=u64::MAX.into()).contains(&number) => {
                Datum::Integer(number)
            }
            _ => Datum::Text(text.to_owned()),
        },
    })
}

/// The entries of an object, in order. Of a repeated key the last counts, as in Python and JavaScript.
struct Entries;

impl<'a> Visitor<'a> for Entries {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut entries: Self::Value = Vec::new();
        while let Some(entry) = map.next_entry()? {
            entries.push(entry);
        }
        let mut keys: Vec<_> = entries.iter().map(|(key, _)| key).collect();
        keys.sort_unstable();
        if keys.windows(2).any(|pair| pair[0] == pair[1]) {
            let mut seen = std::collections::HashSet::new();
            entries.reverse();
            entries.retain(|(key, _)| seen.insert(key.clone()));
            entries.reverse();
        }
        Ok(entries)
    }
}
