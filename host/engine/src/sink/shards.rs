//! JSON Lines shards. The ledger knows each shard's committed length, and which bytes are whose.

use std::io::{self, BufReader, BufWriter, Read, Write};

use cap_std::fs::File;
use rayorch_values::Value;
use serde::Serialize;

use super::{Delivery, Folder, Sink, Template, WriteError, Writer};
use crate::error::{Error, Result};
use crate::ledger::{Ledger, STATE_DIR, Segment, Shard};

#[derive(Clone, Copy)]
pub(super) struct ShardSize {
    pub bytes: u64,
    pub rows: u64,
}

#[derive(Serialize)]
struct Row<'a> {
    input: &'a str,
    #[serde(skip_serializing_if = "<[u32]>::is_empty")]
    ordinals: &'a [u32],
    value: &'a Value,
}

pub(super) struct ShardWriter {
    out: Folder,
    sink: String,
    template: Template,
    size: ShardSize,
    shard: Option<Shard>,
    /// Opened at the first row, so that no shard is ever empty.
    file: Option<BufWriter<File>>,
    unsynced: bool,
    line: Vec<u8>,
}

impl ShardWriter {
    pub fn open(out: Folder, sink: &Sink, size: ShardSize, ledger: &Ledger) -> Result<Self> {
        let shard = repair(&out, ledger, &sink.name)?;
        let (sink, template) = (sink.name.clone(), sink.template.clone());
        Ok(Self { out, sink, template, size, shard, file: None, unsynced: false, line: Vec::new() })
    }

    fn append(&mut self, delivery: &Delivery<'_>, shard: &Shard) -> Result<u64, WriteError> {
        let failed = |error| self.out.cannot("write", &shard.path, error);
        let file = match &mut self.file {
            Some(file) => file,
            empty => {
                let file = self.out.append_to(&shard.path).map_err(failed)?;
                self.out.sync_way_to(&shard.path)?;
                empty.insert(BufWriter::with_capacity(1 << 18, file))
            }
        };
        self.unsynced = true;
        let mut bytes = 0;
        for (ordinals, value) in delivery.rows {
            self.line.clear();
            if let Err(error) = serde_json::to_writer(
                &mut self.line,
                &Row { input: &delivery.input.name, ordinals, value },
            ) {
                file.flush().and_then(|()| file.get_ref().set_len(shard.bytes)).map_err(failed)?;
                return Err(WriteError::Input(format!("cannot write it as JSON: {error}")));
            }
            self.line.push(b'\n');
            file.write_all(&self.line).map_err(failed)?;
            bytes += self.line.len() as u64;
        }
        Ok(bytes)
    }
}

impl Writer for ShardWriter {
    /// A shard is in the ledger before it is on the disk, so a crash leaves none that is unknown.
    fn prepare(&mut self, ledger: &Ledger) -> Result<bool> {
        if let Some(shard) = &self.shard {
            let (id, full) =
                (shard.id, shard.bytes >= self.size.bytes || shard.rows >= self.size.rows);
            if !full || !self.template.uses("shard") {
                return Ok(false);
            }
            self.sync(ledger)?;
            ledger.seal_shard(id)?;
        }
        let number = ledger.shard_count(&self.sink)?;
        let path = self.template.fill(|_| format!("{number:05}"));
        if self.out.dir().exists(&path) {
            return Err(Error::Run(format!(
                "{} is in the way: this run did not write it\nhelp: move it, or choose another OUT",
                self.out.path_of(&path).display()
            )));
        }
        (self.shard, self.file) = (Some(ledger.add_shard(&self.sink, path)?), None);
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
        synced.map_err(|error| self.out.cannot("write", &shard.path, error))?;
        self.unsynced = false;
        ledger.resize_shard(shard)
    }
}

/// Cuts a sink's open shard back to its committed length, and gives it if rows can be added.
pub(crate) fn repair(out: &Folder, ledger: &Ledger, sink: &str) -> Result<Option<Shard>> {
    let Some(shard) = ledger.open_shard(sink)? else { return Ok(None) };
    let path = &shard.path;
    match out.dir().metadata(path).map(|metadata| metadata.len()) {
        _ if shard.bytes == 0 => out.remove(path)?,
        Ok(found) if found < shard.bytes => return Err(altered(out, path)),
        Ok(found) if found == shard.bytes => {}
        Ok(_) => {
            let cut = out.append_to(path).and_then(|file| file.set_len(shard.bytes));
            cut.map_err(|error| out.cannot("repair", path, error))?;
        }
        // Results that were moved away stay finished, and new rows go to a new shard.
        Err(_) => return ledger.seal_shard(shard.id).map(|()| None),
    }
    Ok(Some(shard))
}

/// Rewrites each shard that has rows of inputs that were since run again or removed.
///
/// The ledger describes the new shard before it replaces the old, and says that it is yet to do
/// so; a crash in between is made good by the next call.
pub(crate) fn compact(out: &Folder, ledger: &Ledger) -> Result<()> {
    let temporary = |shard: &Shard| format!("{STATE_DIR}/shard-{}", shard.id);
    let swap = |shard: &Shard| {
        if out.dir().exists(temporary(shard)) {
            out.publish(&temporary(shard), &shard.path)
                .map_err(|error| out.cannot("write", &shard.path, error))?;
            out.sync_way_to(&shard.path)?;
        }
        if shard.bytes == 0 {
            out.remove(&shard.path)?;
        }
        ledger.finish_swap(shard.id)?;
        ledger.commit()
    };
    ledger.shards_to_swap()?.iter().try_for_each(swap)?;

    for mut shard in ledger.shards_with_stale_rows()? {
        let stale = ledger.stale_segments(shard.id)?;
        match out.dir().metadata(&shard.path) {
            Ok(found) if found.len() < shard.bytes => return Err(altered(out, &shard.path)),
            Ok(_) => {
                copy_without(out, &shard, &stale, &temporary(&shard))
                    .map_err(|error| out.cannot("rewrite", &shard.path, error))?;
                out.sync_way_to(&temporary(&shard))?;
            }
            Err(_) => tracing::warn!(
                "{} was moved away, and may hold rows that are out of date",
                shard.path
            ),
        }
        ledger.begin_swap(&mut shard, &stale)?;
        ledger.commit()?;
        swap(&shard)?;
    }
    Ok(())
}

fn copy_without(out: &Folder, shard: &Shard, stale: &[Segment], to: &str) -> io::Result<()> {
    let mut old = BufReader::new(out.dir().open(&shard.path)?);
    let mut new = BufWriter::new(out.dir().create(to)?);
    let mut at = 0;
    for segment in stale.iter().chain([&Segment { offset: shard.bytes, bytes: 0, rows: 0 }]) {
        io::copy(&mut old.by_ref().take(segment.offset.saturating_sub(at)), &mut new)?;
        old.seek_relative(segment.bytes as i64)?;
        at = segment.offset + segment.bytes;
    }
    new.into_inner()?.sync_data()
}

fn altered(out: &Folder, path: &str) -> Error {
    Error::Run(format!(
        "{} is shorter than it was written\nhelp: move it away to keep going, or pass --restart to write everything again",
        out.path_of(path).display()
    ))
}
