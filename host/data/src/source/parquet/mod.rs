//! Parquet: one input for each row, as a map. Only the columns in use are read.

mod cells;

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::StructArray;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use rayorch_values::{BlobSource, Bytes};

use super::columns;
use super::file::Place;
use super::rows::{Halt, Rows};
use crate::store::{Blocks, Cursor};

const BATCH_BYTES: i64 = 8 << 20;
const BATCH_ROWS: i64 = 1024;

pub(super) fn read(rows: &mut Rows<'_, '_>) -> Result<(), Halt> {
    match &rows.content.place {
        Place::Local(path) => read_from(File::open(path)?, rows),
        Place::Remote(object) => read_from(Ranged(Arc::new(Blocks::scattered(object))), rows),
    }
}

fn read_from(file: impl ChunkReader + 'static, rows: &mut Rows<'_, '_>) -> Result<(), Halt> {
    // Without Arrow's own schema, dictionaries and the like come back as their plain types.
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let builder = guarded(|| ParquetRecordBatchReaderBuilder::try_new_with_options(file, options))?;

    let names = || builder.schema().fields().iter().map(|field| field.name().as_str());
    let root = |column: &str| {
        columns::position(names(), column)
            .or_else(|| columns::position(names(), column.split_once('.')?.0))
            .ok_or_else(|| columns::missing(column, names()))
    };
    let roots = rows.source.named_columns().map(root).collect::<Result<Vec<_>, _>>()?;
    let projection = match rows.source.takes_whole_rows() {
        true => ProjectionMask::all(),
        false => ProjectionMask::roots(builder.parquet_schema(), roots),
    };
    let groups = builder.metadata().row_groups().iter();
    let row_bytes = groups.map(|group| group.total_byte_size() / group.num_rows().max(1)).max();
    let batch_rows = (BATCH_BYTES / row_bytes.unwrap_or(1).max(1)).clamp(1, BATCH_ROWS);
    let total = builder.metadata().file_metadata().num_rows().max(1) as f64;
    let builder = builder.with_projection(projection).with_batch_size(batch_rows as usize);

    let mut batches = guarded(|| builder.build())?;
    let (content, blobs, mut number) = (rows.content, rows.blobs, 0u64);
    while let Some(batch) = guarded(|| batches.next().transpose())? {
        let count = batch.num_rows();
        let batch = StructArray::from(batch);
        for index in 0..count {
            number += 1;
            let row = &mut || cells::cell(&batch, index, blobs);
            rows.push(number, content.fingerprint.clone(), row)?;
        }
        rows.set_progress((content.size as f64 * (number as f64 / total).min(1.0)) as u64);
    }
    Ok(())
}

/// The decoder panics on some damaged files.
fn guarded<T, E: std::fmt::Display>(decode: impl FnOnce() -> Result<T, E>) -> Result<T, Halt> {
    let decoded = catch_unwind(AssertUnwindSafe(decode))
        .map_err(|_| Halt::malformed("it is a damaged Parquet file"))?;
    decoded.map_err(Halt::malformed)
}

struct Ranged(Arc<Blocks>);

impl Length for Ranged {
    fn len(&self) -> u64 {
        self.0.size()
    }
}

impl ChunkReader for Ranged {
    type T = Cursor;

    fn get_read(&self, start: u64) -> Result<Cursor, ParquetError> {
        Ok(Cursor::new(self.0.clone(), start))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.0.read(start, length as u64)?)
    }
}
