//! Appends rows to a shard or its journal, and tells the register which bytes belong to which input.

use std::io::{self, BufWriter, Write};

use cap_std::fs::File;

use super::{Delivery, Encoding, Line, Mark, Packing, Register, Shard, Sink, WriteError, Writer};
use super::{parquet, repair, webdataset};
use crate::compression::Compression;
use crate::out::Folder;
use crate::{Error, Result};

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
    pub fn open(
        out: Folder,
        sink: &Sink,
        encoding: Encoding,
        register: &dyn Register,
    ) -> Result<Self> {
        let shard = repair(&out, register, &sink.name)?;
        Ok(Self { out, sink: sink.clone(), encoding, shard, file: None, unsynced: false })
    }

    fn append(&mut self, delivery: Delivery<'_>, shard: &Shard) -> Result<u64, WriteError> {
        let failed = |error| self.out.cannot("write", &shard.file(), error);
        let file = match &mut self.file {
            Some(file) => file,
            empty => {
                let file = self.out.append_to(&shard.file()).map_err(failed)?;
                self.out.sync_parents(&shard.file())?;
                empty.insert(BufWriter::with_capacity(1 << 18, file))
            }
        };
        self.unsynced = true;
        let mut counted = Counted { file, bytes: 0, broken: false };
        let Delivery { input, mut rows, .. } = delivery;
        let written = (&mut rows).try_for_each(|(ordinals, value)| {
            let row = Line { input: &input.name, ordinals, value: Some(value) };
            match self.encoding {
                Encoding::Jsonl => {
                    serde_json::to_writer(&mut counted, &row)?;
                    counted.write_all(b"\n")
                }
                Encoding::Parquet => parquet::append(&mut counted, row.input, ordinals, value),
                Encoding::WebDataset => {
                    let extension = self.sink.extension.as_deref();
                    webdataset::append(&mut counted, input, ordinals, value, extension)
                }
            }
        });
        match written {
            Ok(()) => Ok(counted.bytes),
            Err(error) if counted.broken => Err(failed(error).into()),
            Err(cause) => {
                file.flush().and_then(|()| file.get_ref().set_len(shard.bytes)).map_err(failed)?;
                Err(WriteError::Input { target: format!("it to {}", shard.path), cause })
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
    /// Starts a new shard when one is needed. It is recorded before its file is created, so that
    /// a crash cannot leave a file that the next run knows nothing of.
    fn prepare(&mut self, register: &dyn Register) -> Result<bool> {
        if let Some(shard) = &self.shard {
            let full = shard.bytes >= self.sink.shard_bytes || shard.rows >= self.sink.shard_rows;
            if !full || !self.sink.template.uses("shard") {
                return Ok(false);
            }
            register.mark(shard, Mark::Sealed)?;
            self.sync(register)?;
        }
        let number = register.shard_count(&self.sink.name)?;
        let path = self.sink.template.fill(|_| format!("{number:05}"));
        if self.out.exists(&path)? {
            return Err(Error::InTheWay(self.out.path_of(&path)));
        }
        let packing = self.packing(&path);
        (self.shard, self.file) = (Some(register.add_shard(&self.sink.name, path, packing)?), None);
        Ok(true)
    }

    fn write(&mut self, register: &dyn Register, delivery: Delivery<'_>) -> Result<(), WriteError> {
        let (key, rows) = (delivery.key, delivery.rows.len() as u64);
        let Some(mut shard) = self.shard.take_if(|_| rows > 0) else { return Ok(()) };
        let written = self.append(delivery, &shard).and_then(|bytes| {
            register.add_segment(&shard, key, bytes, rows)?;
            (shard.bytes, shard.rows) = (shard.bytes + bytes, shard.rows + rows);
            Ok(())
        });
        self.shard = Some(shard);
        written
    }

    fn sync(&mut self, register: &dyn Register) -> Result<()> {
        let (Some(shard), Some(file), true) = (&self.shard, &mut self.file, self.unsynced) else {
            return Ok(());
        };
        let synced = file.flush().and_then(|()| file.get_ref().sync_data());
        synced.map_err(|error| self.out.cannot("write", &shard.file(), error))?;
        self.unsynced = false;
        register.resize_shard(shard)
    }

    /// Seals a journaled shard, so that its journal can be removed. A sink that writes a single
    /// file keeps its journal, since a later run must add to it.
    fn finish(&mut self, register: &dyn Register) -> Result<()> {
        self.sync(register)?;
        let has_shards = self.sink.template.uses("shard");
        match self.shard.take_if(|shard| shard.journaled && shard.bytes > 0 && has_shards) {
            Some(shard) => register.mark(&shard, Mark::Sealed),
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
