//! Arrow's types as values.

use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::{as_date, as_datetime, as_time};
use arrow_array::types::{self as t, ArrowPrimitiveType};
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, TimeUnit};
use rayorch_values::{BlobStore, Datum};

use crate::source::ReadError;

pub(super) fn cell(array: &dyn Array, at: usize, blobs: &BlobStore) -> Result<Datum, ReadError> {
    if array.is_null(at) {
        return Ok(Datum::Null);
    }
    let blob = |bytes: &[u8]| blobs.write(bytes.to_vec()).map(Datum::Blob);
    let list = |items: ArrayRef| {
        (0..items.len()).map(|at| cell(&items, at, blobs)).collect::<Result<Vec<_>, _>>()
    };
    Ok(match array.data_type() {
        DataType::Null => Datum::Null,
        DataType::Boolean => Datum::Bool(array.as_boolean().value(at)),
        DataType::Int8 => Datum::Integer(native::<t::Int8Type>(array, at).into()),
        DataType::Int16 => Datum::Integer(native::<t::Int16Type>(array, at).into()),
        DataType::Int32 => Datum::Integer(native::<t::Int32Type>(array, at).into()),
        DataType::Int64 => Datum::Integer(native::<t::Int64Type>(array, at).into()),
        DataType::UInt8 => Datum::Integer(native::<t::UInt8Type>(array, at).into()),
        DataType::UInt16 => Datum::Integer(native::<t::UInt16Type>(array, at).into()),
        DataType::UInt32 => Datum::Integer(native::<t::UInt32Type>(array, at).into()),
        DataType::UInt64 => Datum::Integer(native::<t::UInt64Type>(array, at).into()),
        DataType::Float16 => Datum::Float32(native::<t::Float16Type>(array, at).to_f32()),
        DataType::Float32 => Datum::Float32(native::<t::Float32Type>(array, at)),
        DataType::Float64 => Datum::Float64(native::<t::Float64Type>(array, at)),
        DataType::Utf8 => Datum::Text(array.as_string::<i32>().value(at).to_owned()),
        DataType::Binary => blob(array.as_binary::<i32>().value(at))?,
        DataType::FixedSizeBinary(_) => {
            Datum::Bytes(array.as_fixed_size_binary().value(at).to_vec())
        }
        DataType::Decimal128(..) => {
            Datum::Text(array.as_primitive::<t::Decimal128Type>().value_as_string(at))
        }
        DataType::Decimal256(..) => {
            Datum::Text(array.as_primitive::<t::Decimal256Type>().value_as_string(at))
        }
        DataType::Date32 | DataType::Time32(_) | DataType::Time64(_) | DataType::Timestamp(..) => {
            let out_of_range = || ReadError::malformed("the date or time is out of range");
            Datum::Text(temporal(array, at).ok_or_else(out_of_range)?)
        }
        DataType::List(_) => Datum::List(list(array.as_list::<i32>().value(at))?),
        DataType::Struct(fields) => {
            let columns = fields.iter().zip(array.as_struct().columns());
            let entries = columns.map(|(field, column)| match cell(column, at, blobs) {
                Ok(value) => Ok((field.name().clone(), value)),
                Err(cause) => Err(cause.at(format!("`{}`", field.name()))),
            });
            Datum::Map(entries.collect::<Result<_, _>>()?)
        }
        DataType::Map(..) => {
            let pairs = array.as_map().value(at);
            let keys = list(pairs.column(0).clone())?.into_iter().map(|key| match key {
                Datum::Text(text) => Ok(text),
                other => other.to_json(),
            });
            let keys = keys.collect::<Result<Vec<_>, _>>()?;
            Datum::Map(keys.into_iter().zip(list(pairs.column(1).clone())?).collect())
        }
        other => return Err(ReadError::Malformed(format!("no value has the type {other}"))),
    })
}

fn native<T: ArrowPrimitiveType>(array: &dyn Array, at: usize) -> T::Native {
    array.as_primitive::<T>().value(at)
}

/// ISO 8601. A timestamp with a zone is stored in UTC, and ends in `Z`.
fn temporal(array: &dyn Array, at: usize) -> Option<String> {
    fn time<T: ArrowPrimitiveType<Native: Into<i64>>>(
        array: &dyn Array,
        at: usize,
    ) -> Option<String> {
        Some(as_time::<T>(native::<T>(array, at).into())?.to_string())
    }
    fn moment<T: ArrowPrimitiveType<Native = i64>>(array: &dyn Array, at: usize) -> Option<String> {
        let moment = as_datetime::<T>(native::<T>(array, at))?;
        let zone = if matches!(array.data_type(), DataType::Timestamp(_, None)) { "" } else { "Z" };
        Some(format!("{}T{}{zone}", moment.date(), moment.time()))
    }
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    match array.data_type() {
        DataType::Date32 => {
            Some(as_date::<t::Date32Type>(native::<t::Date32Type>(array, at).into())?.to_string())
        }
        DataType::Time32(Millisecond) => time::<t::Time32MillisecondType>(array, at),
        DataType::Time64(Microsecond) => time::<t::Time64MicrosecondType>(array, at),
        DataType::Time64(Nanosecond) => time::<t::Time64NanosecondType>(array, at),
        DataType::Timestamp(Second, _) => moment::<t::TimestampSecondType>(array, at),
        DataType::Timestamp(Millisecond, _) => moment::<t::TimestampMillisecondType>(array, at),
        DataType::Timestamp(Microsecond, _) => moment::<t::TimestampMicrosecondType>(array, at),
        DataType::Timestamp(Nanosecond, _) => moment::<t::TimestampNanosecondType>(array, at),
        _ => None,
    }
}
