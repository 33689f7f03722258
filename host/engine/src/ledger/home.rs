//! Where the ledger of an OUT in a store lives.
//!
//! SQLite needs a disk, so the state stays on this machine. A marker in OUT names it: a machine
//! that does not have it refuses to run, and an OUT whose marker was deleted starts afresh.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use rayorch_data::out::{Folder, STATE_DIR};
use rayorch_data::store::{self, Remote};
use serde::{Deserialize, Serialize};

use super::to_json;
use crate::error::{Error, Result};

const FORMAT: u32 = 1;
const LARGEST_MARKER_BYTES: u64 = 1 << 16;

#[derive(Serialize, Deserialize)]
struct Marker {
    format: u32,
    id: String,
    /// Where the state was made, for whoever has to find it.
    folder: String,
}

/// Opens OUT for a run, and creates it if it is missing.
pub(crate) fn open_out(out: &Path) -> Result<Folder> {
    let remote = remote_of(out)?;
    Ok(Folder::open(remote.as_ref().map_or(Ok(out.to_owned()), find_or_make)?, remote)?)
}

/// The place in a store that `out` names, or None if it is a local path.
pub(super) fn remote_of(out: &Path) -> Result<Option<Remote>> {
    let wrong = |cause: &dyn std::fmt::Display| {
        Error::Usage(format!("cannot use {} as OUT: {cause}", out.display()))
    };
    match out.to_str().filter(|text| store::is_url(text)) {
        None => Ok(None),
        Some(url) if store::is_web(url) => Err(wrong(&"a web address can only be read")),
        Some(url) => Remote::parse(url).map(Some).map_err(|error| wrong(&error)),
    }
}

/// The local folder that holds the state of `out`. None if no run has written there.
pub(super) fn find(out: &Remote) -> Result<Option<PathBuf>> {
    let marker = read(out).map_err(|error| Error::Run(format!("cannot read {out}: {error}")))?;
    let Some(Marker { format, id, folder }) = marker else { return Ok(None) };
    if format > FORMAT || id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Err(Error::Usage(format!(
            "{out} was written in a format that this host cannot read\nhelp: update rayorch-host"
        )));
    }
    let home = homes()?.join(id);
    if !home.is_dir() {
        return Err(Error::Usage(format!(
            "the ledger of {out} is not on this machine; it was made in {folder}\n\
             help: move that folder to {}, set RAYORCH_STATE to the folder that holds it, \
             or choose another OUT",
            home.display()
        )));
    }
    Ok(Some(home))
}

fn find_or_make(out: &Remote) -> Result<PathBuf> {
    if let Some(home) = find(out)? {
        return Ok(home);
    }
    let id: String = std::iter::repeat_with(|| fastrand::digit(36)).take(16).collect();
    let home = homes()?.join(&id);
    fs::create_dir_all(&home).map_err(|error| Error::io("create", &home, error))?;
    let marker = Marker { format: FORMAT, id, folder: home.display().to_string() };
    let created = marker_of(out).and_then(|object| object.create(to_json(&marker).into_bytes()));
    // If two runs start together, the store keeps one marker. Both then use that run's folder.
    let found = find(out);
    if found.as_ref().is_ok_and(|found| found.as_ref() != Some(&home)) {
        let _ = fs::remove_dir(&home);
    }
    let cause = created.err().map_or_else(|| "its marker is gone".to_owned(), |e| e.to_string());
    found?.ok_or_else(|| Error::Run(format!("cannot write to {out}: {cause}")))
}

fn marker_of(out: &Remote) -> io::Result<Remote> {
    out.join(&format!("{STATE_DIR}/ledger.json"))
}

fn read(out: &Remote) -> io::Result<Option<Marker>> {
    let Some(object) = marker_of(out)?.head().wait()? else { return Ok(None) };
    Ok(Some(serde_json::from_slice(&object.read(0..object.size.min(LARGEST_MARKER_BYTES))?)?))
}

/// The parent of all such folders. It is not in the cache, which people delete.
fn homes() -> Result<PathBuf> {
    let stated = env::var_os("RAYORCH_STATE").filter(|path| !path.is_empty());
    let usual = || Some(dirs::state_dir().or_else(dirs::data_local_dir)?.join("rayorch-host"));
    stated.and_then(|path| std::path::absolute(path).ok()).or_else(usual).ok_or_else(|| {
        Error::Usage("there is no folder for the ledger\nhelp: set RAYORCH_STATE".to_owned())
    })
}
