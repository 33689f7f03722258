//! Caches compiled components on disk. A missing or damaged entry is simply compiled again.
//!
//! An entry is wasmtime's artifact followed by a CRC-32 of its name and contents. Entries appear by
//! rename and are never changed in place, so processes can share the folder without locks.

use std::fs::{self, DirBuilder, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use wasmtime::Engine;
use wasmtime::component::Component;

const FORMAT: u32 = 1;
const CHECKSUM_BYTES: u64 = 4;
const READ_BYTES: usize = 128 << 10;
const KEEP_UNUSED: Duration = Duration::from_secs(30 * 24 * 60 * 60);

pub(crate) struct Cache {
    folder: PathBuf,
    /// A hash of the wasmtime version, its settings and the CPU's features.
    engine_hash: u64,
}

impl Cache {
    pub fn new(cache_dir: &Path, engine: &Engine) -> Self {
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Self { folder: cache_dir.join("components"), engine_hash: hasher.finish() }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    fn name(&self, sha256: &[u8; 32]) -> String {
        format!("{}-{:016x}.v{FORMAT}.cwasm", hex::encode(sha256), self.engine_hash)
    }

    pub fn get(&self, engine: &Engine, sha256: &[u8; 32]) -> Option<Component> {
        let name = self.name(sha256);
        let path = self.folder.join(&name);
        if !is_intact(&path, &name).ok()? {
            return None;
        }
        // SAFETY: `put` wrote this file from wasmtime's own output, as its checksum shows, and
        // replaces it only by rename. The folder is the user's, and no guest may write to it.
        unsafe { Component::deserialize_file(engine, &path) }.ok()
    }

    pub fn put(&self, sha256: &[u8; 32], component: &Component) -> wasmtime::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
        self.remove_unused();
        let name = self.name(sha256);
        let artifact = component.serialize()?;
        let mut checksum = checksum_of(&name);
        checksum.update(&artifact);
        let mut file = tempfile::Builder::new().suffix(".cwasm").tempfile_in(&self.folder)?;
        file.write_all(&artifact)?;
        file.write_all(&checksum.finalize().to_le_bytes())?;
        file.persist(self.folder.join(name))?;
        Ok(())
    }

    /// Deletes entries that have long gone unused: every rebuild of a plugin leaves one behind.
    fn remove_unused(&self) {
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let used = entry.metadata().and_then(|file| Ok(file.accessed()?.max(file.modified()?)));
            if used.is_ok_and(|used| used.elapsed().is_ok_and(|idle| idle > KEEP_UNUSED))
                && entry.path().extension().is_some_and(|extension| extension == "cwasm")
            {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

fn checksum_of(name: &str) -> crc32fast::Hasher {
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(name.as_bytes());
    checksum
}

/// Verifies the checksum. wasmtime checks only the header, and would run damaged machine code.
fn is_intact(path: &Path, name: &str) -> io::Result<bool> {
    let mut file = File::open(path)?;
    let artifact_bytes = file.metadata()?.len().saturating_sub(CHECKSUM_BYTES);
    let mut artifact = BufReader::with_capacity(READ_BYTES, (&file).take(artifact_bytes));
    let mut checksum = checksum_of(name);
    while let chunk @ [_, ..] = artifact.fill_buf()? {
        let len = chunk.len();
        checksum.update(chunk);
        artifact.consume(len);
    }
    let mut stored = [0; CHECKSUM_BYTES as usize];
    file.read_exact(&mut stored)?;
    Ok(u32::from_le_bytes(stored) == checksum.finalize())
}
