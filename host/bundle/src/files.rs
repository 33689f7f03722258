//! Bounded reads and atomic writes.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result, ensure, error};

/// The version of each format that this crate reads and writes.
pub const FORMAT: u32 = 1;

pub fn read(path: &Path, max_bytes: u64) -> Result<Vec<u8>> {
    let file = File::open(path).map_err(Error::io("read", path))?;
    let too_large = format!("{} is too large: the limit is {max_bytes} bytes", path.display());
    let size = file.metadata().map_err(Error::io("read", path))?.len();
    ensure!(size <= max_bytes, Damaged, "{too_large}");
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(max_bytes + 1).read_to_end(&mut bytes).map_err(Error::io("read", path))?;
    ensure!(bytes.len() as u64 <= max_bytes, Damaged, "{too_large}");
    Ok(bytes)
}

pub fn read_text(path: &Path) -> Result<String> {
    String::from_utf8(read(path, 16 << 20)?)
        .map_err(|_| error!(Usage, "{} is not a text file", path.display()))
}

/// Checks `format` first, so that a newer file is not blamed for its unknown keys.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: Option<u32>,
    }

    let text = read_text(path)?;
    let malformed = |error| error!(Usage, "{}: {error}", path.display());
    let Versioned { format } = toml::from_str(&text).map_err(malformed)?;
    let format = format.ok_or_else(|| error!(Usage, "{}: add `format = 1`", path.display()))?;
    check_format(format).map_err(|error| error.about(path.display()))?;
    toml::from_str(&text).map_err(malformed)
}

pub fn check_format(format: u32) -> Result<()> {
    ensure!(format == FORMAT, Usage, "format {format} is unknown: upgrade rayorch-host");
    Ok(())
}

/// Replaces the file atomically: readers see the old contents or the new, never a part.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        let folder = folder.unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        let mode = fs::Permissions::from_mode(0o666);
        let mut file = tempfile::Builder::new().permissions(mode).tempfile_in(folder)?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    };
    write().map_err(Error::io("write", path))
}

/// Accepts only a path that stays inside the folder it is joined to, on every platform.
pub fn check_inner_path(path: &str) -> Result<()> {
    let plain = |part: &str| {
        !matches!(part, "" | "." | "..")
            && !part.contains(|letter: char| letter.is_control() || matches!(letter, '\\' | ':'))
    };
    ensure!(path.split('/').all(plain), Damaged, "the path `{path}` escapes the bundle");
    Ok(())
}
