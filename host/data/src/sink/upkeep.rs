//! Repairs, publishes and rewrites whole shards. A crash may interrupt any step, and the next call
//! completes it.

use std::io::{self, BufWriter};

use cap_std::fs::File;

use super::{Mark, Packing, Register, Shard, Shards};
use crate::out::{Folder, STATE_DIR};
use crate::{Error, Result};

/// Cuts a sink's open shard back to its committed length, and gives it if rows can be added.
pub fn repair(out: &Folder, register: &dyn Register, sink: &str) -> Result<Option<Shard>> {
    let Some(shard) = register.shards(Shards::OpenOf(sink))?.pop() else { return Ok(None) };
    let path = &shard.file();
    match out.dir().metadata(path).map(|metadata| metadata.len()) {
        _ if shard.bytes == 0 => out.remove(path)?,
        Ok(found) if found == shard.bytes => {}
        Ok(found) if found > shard.bytes => {
            let cut = out.append_to(path).and_then(|file| file.set_len(shard.bytes));
            cut.map_err(|error| out.cannot("repair", path, error))?;
        }
        _ if shard.journaled => return Err(journal_lost(out, &shard)),
        Ok(_) => return Err(Error::Shortened(out.path_of(path))),
        // Results that were moved away stay finished, and new rows go to a new shard.
        Err(_) => return register.mark(&shard, Mark::Sealed).map(|()| None),
    }
    Ok(Some(shard))
}

/// Makes the full shards from their journals, and with `open` the others too. The register must have
/// committed all that was written.
pub fn publish(out: &Folder, register: &dyn Register, open: bool) -> Result<()> {
    let temporary = format!("{STATE_DIR}/publishing");
    for shard in register.shards(Shards::Unpublished { open })? {
        let journal = out.fetch(&shard.file()).map_err(|e| out.cannot("read", &shard.file(), e))?;
        let journal = journal.ok_or_else(|| journal_lost(out, &shard))?;
        let (packing, earlier) =
            (shard.packing.unwrap_or(Packing::PLAIN), register.shape_before(&shard)?);
        let shape = write_durably(out, &temporary, |to| packing.pack(journal, &shard, earlier, to))
            .map_err(|error| out.cannot("write", &shard.path, error))?;
        out.deliver(&temporary, &shard.path)?;
        register.mark(&shard, Mark::Published(shape))?;
        register.commit()?;
    }
    remove_spent_journals(out, register)
}

/// Rewrites each shard that has rows of inputs that were since run again or removed.
///
/// The new figures are committed, with the mark "swapping", before the copy replaces the shard. So
/// after a crash in between, the next call knows to finish the replacement.
pub fn compact(out: &Folder, register: &dyn Register) -> Result<()> {
    let temporary = |shard: &Shard| format!("{STATE_DIR}/shard-{}", shard.id);
    let swap = |shard: &Shard| {
        if shard.bytes == 0 {
            [&temporary(shard), &shard.file(), &shard.path]
                .iter()
                .try_for_each(|name| out.remove(name))?;
            out.settle()?;
        } else if out.dir().exists(temporary(shard)) {
            out.deliver(&temporary(shard), &shard.file())?;
        }
        register.mark(shard, Mark::Swapped)?;
        register.commit()
    };
    register.shards(Shards::Swapping)?.iter().try_for_each(swap)?;
    remove_spent_journals(out, register)?;

    for mut shard in register.shards(Shards::WithStaleRows)? {
        let (stale, name) = (register.stale_segments(&shard)?, shard.file());
        let failed = |error| out.cannot("rewrite", &name, error);
        match out.fetch(&name).map_err(failed)? {
            Some(old) => {
                let packing = shard.packing.filter(|_| !shard.journaled).unwrap_or(Packing::PLAIN);
                let copy = temporary(&shard);
                write_durably(out, &copy, |to| packing.repack(old, &shard, &stale, to))
                    .map_err(failed)?;
                out.sync_parents(&copy)?;
            }
            None if shard.journaled => return Err(journal_lost(out, &shard)),
            None => {
                tracing::warn!("{name} was moved away, and may hold rows that are out of date");
                // An attempt that failed may have left half a copy.
                out.remove(&temporary(&shard))?;
            }
        }
        for gone in stale {
            shard.bytes -= gone.bytes.end - gone.bytes.start;
            shard.rows -= gone.rows.end - gone.rows.start;
        }
        register.resize_shard(&shard)?;
        register.begin_swap(&shard)?;
        register.commit()?;
        swap(&shard)?;
    }
    Ok(())
}

fn remove_spent_journals(out: &Folder, register: &dyn Register) -> Result<()> {
    for shard in register.shards(Shards::WithSpentJournal)? {
        out.remove(&shard.file())?;
        register.mark(&shard, Mark::JournalRemoved)?;
    }
    Ok(())
}

fn write_durably<T>(
    out: &Folder,
    name: &str,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<T>,
) -> io::Result<T> {
    let mut file = BufWriter::with_capacity(1 << 18, out.dir().create(name)?);
    let written = write(&mut file).and_then(|result| {
        file.into_inner()?.sync_data()?;
        Ok(result)
    });
    // Remove a half-written shard, since the disk may be full.
    written.inspect_err(|_| drop(out.remove(name)))
}

fn journal_lost(out: &Folder, shard: &Shard) -> Error {
    Error::JournalLost { journal: out.path_of(&shard.file()), shard: shard.path.clone() }
}
