//! The type of a Parquet column: the narrowest that holds every value seen so far without loss.

use rayorch_values::Datum;
use serde::{Deserialize, Serialize};

/// A map with more keys than this uses them as data, not as field names, so it is kept as JSON.
const MOST_KEYS: usize = 1000;
/// Readers refuse schemas that nest much deeper.
const DEEPEST: usize = 24;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    Null,
    Bool,
    /// `bits` is the most that a number needs beside its sign.
    Integer {
        negative: bool,
        bits: u32,
    },
    Float32,
    Float64,
    Text,
    Bytes,
    List(Box<Shape>),
    Map(Vec<(String, Shape)>),
    /// Values of several kinds, as JSON text.
    Json,
}

impl Shape {
    pub(super) fn admit(&mut self, value: &Datum, depth: usize) {
        let exact = f64::MANTISSA_DIGITS;
        if *self == Self::Null {
            *self = match value {
                Datum::Null => Self::Null,
                Datum::Bool(_) => Self::Bool,
                Datum::Integer(_) => Self::Integer { negative: false, bits: 0 },
                Datum::Float32(_) => Self::Float32,
                Datum::Float64(_) => Self::Float64,
                Datum::Text(_) => Self::Text,
                Datum::Bytes(_) | Datum::Blob(_) => Self::Bytes,
                _ if depth >= DEEPEST => Self::Json,
                Datum::List(_) => Self::List(Box::new(Self::Null)),
                Datum::Map(_) => Self::Map(Vec::new()),
            };
        }
        match (&mut *self, value) {
            (_, Datum::Null)
            | (Self::Bool, Datum::Bool(_))
            | (Self::Float32 | Self::Float64, Datum::Float32(_))
            | (Self::Text, Datum::Text(_))
            | (Self::Bytes, Datum::Bytes(_) | Datum::Blob(_)) => {}
            (Self::Integer { negative, bits }, Datum::Integer(number)) => {
                (*negative, *bits) = (*negative || *number < 0, bits_of(*number).max(*bits));
                if *negative && *bits >= i64::BITS {
                    *self = Self::Json;
                }
            }
            (Self::Float32 | Self::Float64, Datum::Float64(_)) => *self = Self::Float64,
            (Self::Float32 | Self::Float64, Datum::Integer(number))
                if bits_of(*number) <= exact =>
            {
                *self = Self::Float64;
            }
            (Self::Integer { bits, .. }, Datum::Float32(_) | Datum::Float64(_))
                if *bits <= exact =>
            {
                *self = Self::Float64;
            }
            (Self::List(shape), Datum::List(items)) => {
                items.iter().for_each(|item| shape.admit(item, depth + 1));
            }
            (Self::Map(fields), Datum::Map(entries)) => {
                for (hint, (key, value)) in entries.iter().enumerate() {
                    let place = place_of(key, fields, hint).unwrap_or_else(|| {
                        fields.push((key.clone(), Self::Null));
                        fields.len() - 1
                    });
                    fields[place].1.admit(value, depth + 1);
                    if fields.len() > MOST_KEYS {
                        *self = Self::Json;
                        return;
                    }
                }
            }
            _ => *self = Self::Json,
        }
    }

    /// The names of the columns within that are JSON text.
    pub(super) fn untyped(&self, name: &str) -> Vec<String> {
        match self {
            Self::Json => vec![name.to_owned()],
            Self::List(items) => items.untyped(&format!("{name}[]")),
            Self::Map(fields) => fields
                .iter()
                .flat_map(|(key, shape)| shape.untyped(&format!("{name}.{key}")))
                .collect(),
            _ => Vec::new(),
        }
    }
}

/// Rows mostly have their keys in one order, so `hint` is mostly right.
pub(super) fn place_of<T>(key: &str, entries: &[(String, T)], hint: usize) -> Option<usize> {
    match entries.get(hint) {
        Some((name, _)) if name == key => Some(hint),
        _ => entries.iter().position(|(name, _)| name == key),
    }
}

fn bits_of(number: i128) -> u32 {
    i128::BITS - number.max(!number).leading_zeros()
}
