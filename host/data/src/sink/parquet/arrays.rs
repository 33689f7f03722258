//! Values as Arrow arrays.

use std::io;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Float32Array, Float64Array, Int64Array, ListArray,
    NullArray, StringArray, StructArray, UInt64Array,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{Field, Fields};
use rayorch_values::Datum;

use crate::sink::shape::{Shape, place_of};

const NULL: &Datum = &Datum::Null;

/// `shape` has admitted every one of `values`.
pub(super) fn build(shape: &Shape, values: &[&Datum]) -> io::Result<ArrayRef> {
    macro_rules! leaves {
        ($array:ty, $($kind:pat => $leaf:expr),+) => {
            Arc::new(<$array>::from_iter(values.iter().map(|value| match value {
                $($kind => Some($leaf),)+
                _ => None,
            })))
        };
    }
    let is_present = |value: &&Datum| !matches!(value, Datum::Null);
    let nulls = || Some(NullBuffer::from_iter(values.iter().map(is_present)));
    Ok(match shape {
        Shape::Null => Arc::new(NullArray::new(values.len())),
        Shape::Bool => leaves!(BooleanArray, Datum::Bool(flag) => *flag),
        Shape::Integer { bits: 0..64, .. } => {
            leaves!(Int64Array, Datum::Integer(number) => *number as i64)
        }
        Shape::Integer { .. } => leaves!(UInt64Array, Datum::Integer(number) => *number as u64),
        Shape::Float32 => leaves!(Float32Array, Datum::Float32(number) => *number),
        Shape::Float64 => leaves!(
            Float64Array,
            Datum::Float64(number) => *number,
            Datum::Float32(number) => f64::from(*number),
            Datum::Integer(number) => *number as f64
        ),
        Shape::Text => leaves!(StringArray, Datum::Text(text) => text.as_str()),
        Shape::Bytes => leaves!(BinaryArray, Datum::Bytes(bytes) => bytes.as_slice()),
        Shape::List(shape) => {
            let lists = values.iter().map(|value| match value {
                Datum::List(items) => items.as_slice(),
                _ => &[],
            });
            let offsets = OffsetBuffer::try_from_lengths(lists.clone().map(<[Datum]>::len));
            let items = build(shape, &Vec::from_iter(lists.flatten()))?;
            let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
            let list =
                ListArray::try_new(field, offsets.map_err(io::Error::other)?, items, nulls());
            Arc::new(list.map_err(io::Error::other)?)
        }
        Shape::Map(fields) if !fields.is_empty() => {
            let (mut named, mut columns) = (Vec::new(), Vec::new());
            for (hint, (key, shape)) in fields.iter().enumerate() {
                let cells = values.iter().map(|value| match value {
                    Datum::Map(entries) => {
                        place_of(key, entries, hint).map_or(NULL, |at| &entries[at].1)
                    }
                    _ => NULL,
                });
                let column = build(shape, &Vec::from_iter(cells))?;
                named.push(Field::new(key, column.data_type().clone(), true));
                columns.push(column);
            }
            let array = StructArray::try_new(Fields::from(named), columns, nulls());
            Arc::new(array.map_err(io::Error::other)?)
        }
        // Parquet has no struct without fields.
        Shape::Map(_) | Shape::Json => {
            let texts =
                values.iter().map(|value| is_present(value).then(|| value.to_json()).transpose());
            let texts = texts.collect::<io::Result<Vec<_>>>()?;
            // Escapes can make a row several times its size, and Arrow would panic.
            if texts.iter().flatten().map(String::len).sum::<usize>() > i32::MAX as usize {
                return Err(io::Error::other("a column's JSON text is over 2 GiB in one batch"));
            }
            Arc::new(StringArray::from(texts))
        }
    })
}
