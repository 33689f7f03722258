//! Appends rows to a shard or its journal. The ledger knows its committed length, and which bytes
//! are whose.

use std::io::{self, BufWriter, Write};

use cap_std::fs::File;
use rayorch_values::Value;
use serde::Serialize;

use super::{Delivery, Encoding, Folder, Packing, Sink, WriteError, Writer};
use super::{parquet, repair, webdataset};
use crate::compression::Compression;
use crate::error::{Error, Result};
use crate::ledger::{Ledger, Segment, Shard};

#[derive(Clone, Copy)]
pub(super) struct ShardSize {
    pub bytes: u64,
    pub rows: u64,
}

#[derive(Serialize)]
pub(super) struct Row<'a> {
    pub input: &'a str,
    #[serde(skip_serializing_if = "<[u32]>::is_empty")]
    pub ordinals: &'a [u32],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<&'a Value>,
}

pub(super) struct ShardWriter {
    out: Folder,
    sink: Sink,
    encoding: Encoding,
    shard: Option<Shard>,
    /// Opened at the first row, so that no shard is ever empty.
    file: Option<BufWriter<File>>,
    unsynced: bool,
}

impl ShardWriter {
    pub fn open(out: Folder, sink: &Sink, encoding: Encoding, ledger: &Ledger) -> Result<Self> {
        let shard = repair(&out, ledger, &sink.name)?;
        Ok(Self { out, sink: sink.clone(), encoding, shard, file: None, unsynced: false })
    }

    fn append(&mut self, delivery: &Delivery<'_>, shard: &Shard) -> Result<u64, WriteError> {
        let failed = |error| self.out.cannot("write", &shard.file(), error);
        let file = match &mut self.file {
            Some(file) => file,
            empty => {
                let file = self.out.append_to(&shard.file()).map_err(failed)?;
                self.out.sync_way_to(&shard.file())?;
                empty.insert(BufWriter::with_capacity(1 << 18, file))
            }
        };
        self.unsynced = true;
        let mut counted = Counted { file, bytes: 0, broken: false };
        let written = delivery.rows.iter().try_for_each(|(ordinals, value)| {
            let row = Row { input: &delivery.input.name, ordinals, value: Some(value) };
            match self.encoding {
                Encoding::Jsonl => {
                    serde_json::to_writer(&mut counted, &row)?;
                    counted.write_all(b"\n")
                }
                Encoding::Parquet => parquet::append(&mut counted, row.input, ordinals, value),
                Encoding::WebDataset => {
                    let extension = self.sink.extension.as_deref();
                    webdataset::append(&mut counted, delivery.input, ordinals, value, extension)
                }
            }
        });
        match written {
            Ok(()) => Ok(counted.bytes),
            Err(error) if counted.broken => Err(failed(error).into()),
            Err(error) => {
                file.flush().and_then(|()| file.get_ref().set_len(shard.bytes)).map_err(failed)?;
                Err(WriteError::Input(format!("cannot write it to {}: {error}", shard.path)))
            }
        }
    }

    /// None if rows can be appended to the shard itself.
    fn packing(&self, path: &str) -> Option<Packing> {
        let (encoding, compression) = (self.encoding, Compression::of_name(path));
        let is_plain = encoding == Encoding::Jsonl && compression == Compression::None;
        (!is_plain || self.out.remote().is_some()).then_some(Packing { encoding, compression })
    }
}

impl Writer for ShardWriter {
    /// A shard is in the ledger before it is on the disk, so a crash leaves none that is unknown.
    fn prepare(&mut self, ledger: &Ledger) -> Result<bool> {
        if let Some(shard) = &self.shard {
            let size = self.sink.size;
            let (id, full) = (shard.id, shard.bytes >= size.bytes || shard.rows >= size.rows);
            if !full || !self.sink.template.uses("shard") {
                return Ok(false);
            }
            self.sync(ledger)?;
            ledger.seal_shard(id)?;
        }
        let number = ledger.shard_count(&self.sink.name)?;
        let path = self.sink.template.fill(|_| format!("{number:05}"));
        if self.out.exists(&path)? {
            return Err(Error::Run(format!(
                "{} is in the way: this run did not write it\nhelp: move it, or choose another OUT",
                self.out.path_of(&path).display()
            )));
        }
        let packing = self.packing(&path);
        (self.shard, self.file) = (Some(ledger.add_shard(&self.sink.name, path, packing)?), None);
        Ok(true)
    }

    fn write(&mut self, ledger: &Ledger, delivery: &Delivery<'_>) -> Result<(), WriteError> {
        let Some(mut shard) = self.shard.take_if(|_| !delivery.rows.is_empty()) else {
            return Ok(());
        };
        let written = self.append(delivery, &shard).and_then(|bytes| {
            let segment = Segment { offset: shard.bytes, bytes, rows: delivery.rows.len() as u64 };
            shard.bytes += segment.bytes;
            shard.rows += segment.rows;
            Ok(ledger.add_segment(shard.id, delivery.key, segment)?)
        });
        self.shard = Some(shard);
        written
    }

    fn sync(&mut self, ledger: &Ledger) -> Result<()> {
        let (Some(shard), Some(file), true) = (&self.shard, &mut self.file, self.unsynced) else {
            return Ok(());
        };
        let synced = file.flush().and_then(|()| file.get_ref().sync_data());
        synced.map_err(|error| self.out.cannot("write", &shard.file(), error))?;
        self.unsynced = false;
        ledger.resize_shard(shard)
    }

    /// A later run starts a new shard, so that this journal can go. A sink of one file keeps it.
    fn finish(&mut self, ledger: &Ledger) -> Result<()> {
        self.sync(ledger)?;
        let has_shards = self.sink.template.uses("shard");
        match self.shard.take_if(|shard| shard.journaled && shard.bytes > 0 && has_shards) {
            Some(shard) => ledger.seal_shard(shard.id),
            None => Ok(()),
        }
    }
}

/// Counts what is written, and tells a failing disk from a value that cannot be written.
struct Counted<'a> {
    file: &'a mut BufWriter<File>,
    bytes: u64,
    broken: bool,
}

impl Write for Counted<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.bytes += bytes.len() as u64;
        self.file.write_all(bytes).inspect_err(|_| self.broken = true)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush().inspect_err(|_| self.broken = true)
    }
}
