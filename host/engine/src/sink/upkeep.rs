//! What is done to whole shards. Each step can be cut short and is made good by the next call.

use std::io::{self, BufWriter};

use cap_std::fs::File;

use super::{Folder, Packing};
use crate::error::{Error, Result};
use crate::ledger::{Ledger, STATE_DIR, Shard};

/// Cuts a sink's open shard back to its committed length, and gives it if rows can be added.
pub(crate) fn repair(out: &Folder, ledger: &Ledger, sink: &str) -> Result<Option<Shard>> {
    let Some(shard) = ledger.open_shard(sink)? else { return Ok(None) };
    let path = &shard.file();
    match out.dir().metadata(path).map(|metadata| metadata.len()) {
        _ if shard.bytes == 0 => out.remove(path)?,
        Ok(found) if found == shard.bytes => {}
        Ok(found) if found > shard.bytes => {
            let cut = out.append_to(path).and_then(|file| file.set_len(shard.bytes));
            cut.map_err(|error| out.cannot("repair", path, error))?;
        }
        _ if shard.journaled => return Err(journal_lost(out, &shard)),
        Ok(_) => {
            return Err(Error::Run(format!(
                "{} is shorter than it was written\n\
                 help: move it away to keep going, or pass --restart to write everything again",
                out.path_of(path).display()
            )));
        }
        // Results that were moved away stay finished, and new rows go to a new shard.
        Err(_) => return ledger.seal_shard(shard.id).map(|()| None),
    }
    Ok(Some(shard))
}

/// Makes the full shards from their journals, and with `open` the others too. The ledger must have
/// committed all that was written.
pub(crate) fn publish(out: &Folder, ledger: &Ledger, open: bool) -> Result<()> {
    let temporary = format!("{STATE_DIR}/publishing");
    for shard in ledger.shards_to_publish(open)? {
        let journal = out.fetch(&shard.file()).map_err(|e| out.cannot("read", &shard.file(), e))?;
        let journal = journal.ok_or_else(|| journal_lost(out, &shard))?;
        let (packing, earlier) =
            (shard.packing.unwrap_or(Packing::PLAIN), ledger.shape_before(shard.id)?);
        let shape = write_durably(out, &temporary, |to| packing.pack(journal, &shard, earlier, to))
            .map_err(|error| out.cannot("write", &shard.path, error))?;
        out.deliver(&temporary, &shard.path)?;
        ledger.mark_published(shard.id, shape.as_ref())?;
        ledger.commit()?;
    }
    remove_spent_journals(out, ledger)
}

/// Rewrites each shard that has rows of inputs that were since run again or removed.
///
/// The ledger describes the new shard before it replaces the old, and says that it is yet to do
/// so.
pub(crate) fn compact(out: &Folder, ledger: &Ledger) -> Result<()> {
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
        ledger.finish_swap(shard.id)?;
        ledger.commit()
    };
    ledger.shards_to_swap()?.iter().try_for_each(swap)?;
    remove_spent_journals(out, ledger)?;

    for mut shard in ledger.shards_with_stale_rows()? {
        let (stale, name) = (ledger.stale_segments(shard.id)?, shard.file());
        let failed = |error| out.cannot("rewrite", &name, error);
        match out.fetch(&name).map_err(failed)? {
            Some(old) => {
                let packing = shard.packing.filter(|_| !shard.journaled).unwrap_or(Packing::PLAIN);
                let copy = temporary(&shard);
                write_durably(out, &copy, |to| packing.repack(old, &shard, &stale, to))
                    .map_err(failed)?;
                out.sync_way_to(&copy)?;
            }
            None if shard.journaled => return Err(journal_lost(out, &shard)),
            None => {
                tracing::warn!("{name} was moved away, and may hold rows that are out of date");
                // An attempt that failed may have left half a copy.
                out.remove(&temporary(&shard))?;
            }
        }
        ledger.begin_swap(&mut shard, &stale)?;
        ledger.commit()?;
        swap(&shard)?;
    }
    Ok(())
}

fn remove_spent_journals(out: &Folder, ledger: &Ledger) -> Result<()> {
    for shard in ledger.shards_with_spent_journals()? {
        out.remove(&shard.file())?;
        ledger.forget_journal(shard.id)?;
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
    // On a full disk, half a shard is in the way.
    written.inspect_err(|_| drop(out.remove(name)))
}

fn journal_lost(out: &Folder, shard: &Shard) -> Error {
    Error::Run(format!(
        "{}, which held the rows of {}, is gone or cut short\n\
         help: pass --restart to write everything again",
        out.path_of(&shard.file()).display(),
        shard.path
    ))
}
