//! Makes a shard from its journal, or from an earlier copy of itself.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};

use serde::{Deserialize, Serialize};

use super::{Shape, parquet, webdataset};
use crate::compression::Compression;
use crate::ledger::{Shard, Stale};

/// Stored in the ledger, since a shard may outlive its sink.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Packing {
    pub(super) encoding: Encoding,
    pub(super) compression: Compression,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Encoding {
    Jsonl,
    Parquet,
    WebDataset,
}

impl Packing {
    /// Of a journal, and of a shard that has none.
    pub(super) const PLAIN: Self =
        Self { encoding: Encoding::Jsonl, compression: Compression::None };

    /// Gives the types of a Parquet shard, which start from the `earlier` ones.
    pub(super) fn pack(
        self,
        journal: File,
        shard: &Shard,
        earlier: Option<Shape>,
        to: &mut (impl Write + Send),
    ) -> io::Result<Option<Shape>> {
        match self.encoding {
            Encoding::Parquet => parquet::pack(&journal, shard, earlier, to).map(Some),
            _ => self.copy(journal, shard, &[], to).map(|()| None),
        }
    }

    /// Copies a shard without its `stale` rows.
    pub(super) fn repack(
        self,
        old: File,
        shard: &Shard,
        stale: &[Stale],
        to: &mut (impl Write + Send),
    ) -> io::Result<()> {
        match self.encoding {
            Encoding::Parquet => parquet::repack(old, shard, stale, to),
            _ => self.copy(self.compression.reader(old)?, shard, stale, to),
        }
    }

    fn copy(
        self,
        rows: impl Read,
        shard: &Shard,
        stale: &[Stale],
        to: &mut dyn Write,
    ) -> io::Result<()> {
        let mut rows = BufReader::with_capacity(1 << 18, rows);
        let mut pass =
            |count: u64, to: &mut dyn Write| match io::copy(&mut rows.by_ref().take(count), to)?
                == count
            {
                true => Ok(()),
                false => Err(altered()),
            };
        self.compression.write(to, |to| {
            let mut at = 0;
            for Stale { bytes, .. } in stale {
                pass(bytes.start.saturating_sub(at), to)?;
                pass(bytes.end - bytes.start, &mut io::sink())?;
                at = bytes.end;
            }
            pass(shard.bytes.saturating_sub(at), to)?;
            if self.encoding == Encoding::WebDataset {
                to.write_all(&webdataset::END)?;
            }
            Ok(())
        })
    }
}

pub(super) fn altered() -> io::Error {
    io::Error::other(
        "it has changed since it was written\n\
         help: move it away to keep going, or pass --restart to write everything again",
    )
}
