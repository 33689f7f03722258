//! Makes a shard from its journal, or from an earlier copy of itself.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};

use super::{Encoding, Packing, Shape, Shard, Stale, parquet, webdataset};
use crate::compression::Compression;
use crate::error::altered;

impl Packing {
    /// Uncompressed bytes that are copied as they are: a journal, or a plain JSON Lines shard.
    pub(super) const PLAIN: Self =
        Self { encoding: Encoding::Jsonl, compression: Compression::None };

    /// Writes a whole shard from its journal. For Parquet, returns the column types.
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
        let mut pass = |count: u64, to: &mut dyn Write| {
            let copied = io::copy(&mut rows.by_ref().take(count), to)?;
            if copied == count { Ok(()) } else { Err(altered()) }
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
