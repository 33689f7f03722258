//! Parquet shards. Values have no schema, so a journal is read twice: for its types, then to write.
//!
//! A row of the journal is its length in four bytes, then the CBOR list `[input, ordinals, value]`.

mod arrays;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::sync::Arc;

use arrow_array::builder::{ListBuilder, UInt32Builder};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReaderBuilder, RowSelection};
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use rayorch_values::{Datum, Value};

use super::{Shape, Shard, Stale};
use crate::error::altered;

/// Parquet measures a page in 31 bits.
const LARGEST_ROW_BYTES: u64 = 1 << 30;
const BATCH_ROWS: usize = 1024;
const BATCH_BYTES: usize = 1 << 20;
const GROUP_ROWS: usize = 128 * 1024;
const GROUP_BYTES: usize = 32 << 20;

struct Row {
    input: Datum,
    ordinals: Vec<u32>,
    value: Datum,
    bytes: usize,
}

pub(super) fn append(
    to: &mut impl Write,
    input: &str,
    ordinals: &[u32],
    value: &Value,
) -> io::Result<()> {
    const LIST_OF_THREE: u8 = 0x83;
    let mut row = Vec::with_capacity(32 + input.len() + value.bytes().len());
    row.push(LIST_OF_THREE);
    let ordinals = ordinals.iter().map(|ordinal| Datum::Integer((*ordinal).into())).collect();
    for datum in [Datum::Text(input.to_owned()), Datum::List(ordinals)] {
        datum.encode(&mut row, &mut Vec::new());
    }
    if value.blobs().is_empty() {
        row.extend_from_slice(value.bytes());
    } else {
        let mut datum = Datum::decode(value.bytes(), value.blobs())?;
        datum.read_blobs()?;
        datum.encode(&mut row, &mut Vec::new());
    }
    if row.len() as u64 > LARGEST_ROW_BYTES {
        return Err(io::Error::other("a Parquet row cannot be over 1 GiB"));
    }
    to.write_all(&(row.len() as u32).to_le_bytes())?;
    to.write_all(&row)
}

/// Returns the shard's column types: the `earlier` ones, widened where a value needs it.
pub(super) fn pack(
    journal: &File,
    shard: &Shard,
    earlier: Option<Shape>,
    to: &mut (impl Write + Send),
) -> io::Result<Shape> {
    let mut shape = earlier.clone().unwrap_or(Shape::Null);
    for row in rows(journal, shard)? {
        shape.admit(&row?.value, 0);
    }
    warn_of_changes(&shard.path, earlier.as_ref(), &shape);

    let mut rows = rows(journal, shard)?;
    let mut next_batch = || {
        let (mut held, mut bytes) = (Vec::new(), 0);
        while held.len() < BATCH_ROWS
            && bytes < BATCH_BYTES
            && let Some(row) = rows.next().transpose()?
        {
            bytes += row.bytes;
            held.push(row);
        }
        (!held.is_empty()).then(|| batch(&held, &shape)).transpose()
    };
    let first = next_batch()?.ok_or_else(altered)?;
    let (mut writer, mut next) = (new_writer(to, first.schema())?, Some(first));
    while let Some(batch) = next {
        writer.write(&batch)?;
        next = next_batch()?;
    }
    let written = writer.close()?.file_metadata().num_rows() as u64;
    if written == shard.rows { Ok(shape) } else { Err(altered()) }
}

pub(super) fn repack(
    old: File,
    shard: &Shard,
    stale: &[Stale],
    to: &mut (impl Write + Send),
) -> io::Result<()> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(old).map_err(|_| altered())?;
    if reader.metadata().file_metadata().num_rows() as u64 != shard.rows {
        return Err(altered());
    }
    let starts = [0].into_iter().chain(stale.iter().map(|stale| stale.rows.end));
    let ends = stale.iter().map(|stale| stale.rows.start).chain([shard.rows]);
    let kept = starts.zip(ends).map(|(start, end)| start as usize..end as usize);
    let selection = RowSelection::from_consecutive_ranges(kept, shard.rows as usize);
    let row_bytes = (shard.bytes / shard.rows.max(1)).max(1) as usize;

    let mut writer = new_writer(to, reader.schema().clone())?;
    let reader = reader.with_batch_size((BATCH_BYTES / row_bytes).clamp(1, BATCH_ROWS));
    for batch in reader.with_row_selection(selection).build()? {
        writer.write(&batch.map_err(io::Error::other)?)?;
    }
    Ok(writer.close().map(drop)?)
}

fn new_writer<W: Write + Send>(to: W, schema: SchemaRef) -> io::Result<ArrowWriter<W>> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_max_row_group_row_count(Some(GROUP_ROWS))
        .set_max_row_group_bytes(Some(GROUP_BYTES));
    Ok(ArrowWriter::try_new(to, schema, Some(properties.build()))?)
}

fn rows(mut journal: &File, shard: &Shard) -> io::Result<impl Iterator<Item = io::Result<Row>>> {
    journal.rewind()?;
    let mut journal = BufReader::with_capacity(1 << 18, journal.take(shard.bytes));
    let mut cbor = Vec::new();
    let mut next = move || {
        if journal.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut length = [0; 4];
        journal.read_exact(&mut length)?;
        cbor.clear();
        journal.by_ref().take(u32::from_le_bytes(length).into()).read_to_end(&mut cbor)?;
        let Datum::List(parts) = Datum::decode(&cbor, &[])? else { return Err(altered()) };
        let Ok([input, Datum::List(ordinals), value]) = <[Datum; 3]>::try_from(parts) else {
            return Err(altered());
        };
        let ordinals = ordinals.iter().filter_map(|ordinal| match ordinal {
            Datum::Integer(ordinal) => u32::try_from(*ordinal).ok(),
            _ => None,
        });
        Ok(Some(Row { input, ordinals: ordinals.collect(), value, bytes: cbor.len() }))
    };
    Ok(std::iter::from_fn(move || next().transpose()))
}

fn batch(rows: &[Row], shape: &Shape) -> io::Result<RecordBatch> {
    let inputs: Vec<_> = rows.iter().map(|row| &row.input).collect();
    let mut columns = vec![("input", arrays::build(&Shape::Text, &inputs)?, false)];
    if rows.iter().any(|row| !row.ordinals.is_empty()) {
        let mut ordinals = ListBuilder::new(UInt32Builder::new());
        rows.iter().for_each(|row| ordinals.append_value(row.ordinals.iter().copied().map(Some)));
        columns.push(("ordinals", Arc::new(ordinals.finish()) as ArrayRef, false));
    }
    let values: Vec<_> = rows.iter().map(|row| &row.value).collect();
    columns.push(("value", arrays::build(shape, &values)?, true));
    RecordBatch::try_from_iter_with_nullable(columns).map_err(io::Error::other)
}

fn warn_of_changes(path: &str, earlier: Option<&Shape>, shape: &Shape) {
    let known = earlier.map(|earlier| earlier.untyped("value")).unwrap_or_default();
    for column in shape.untyped("value").iter().filter(|column| !known.contains(column)) {
        tracing::warn!("{path}: no one Parquet type holds every `{column}`, so it is JSON text");
    }
    let data_type = |shape| arrays::build(shape, &[]).ok().map(|array| array.data_type().clone());
    if earlier.is_some_and(|earlier| data_type(earlier) != data_type(shape)) {
        tracing::warn!("{path} has more columns or wider types than the shards before it");
    }
}
