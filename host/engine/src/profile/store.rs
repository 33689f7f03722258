//! `OUT/.rayorch/profile.json`, which is replaced whole so that a killed run leaves a sound one.

use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::{fs, io};

use rayorch_data::out::STATE_DIR;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::FORMAT;
use super::summary::Summary;
use crate::error::{Error, Result};
use crate::ledger::Ledger;

const FILE: &str = "profile.json";
const SAVE_EVERY_SECONDS: f64 = 1.0;

/// Saves the latest summary now and then, and when it is dropped.
pub(crate) struct Saver {
    path: PathBuf,
    latest: Option<Summary>,
    next_seconds: f64,
    writing: Option<JoinHandle<()>>,
}

impl Saver {
    pub fn new(state_dir: &Path) -> Self {
        let path = state_dir.join(FILE);
        Self { path, latest: None, next_seconds: SAVE_EVERY_SECONDS, writing: None }
    }

    /// Never waits for the disk.
    pub fn offer(&mut self, summary: &Summary) {
        self.latest = Some(summary.clone());
        if summary.seconds < self.next_seconds
            || self.writing.as_ref().is_some_and(|thread| !thread.is_finished())
        {
            return;
        }
        self.next_seconds = summary.seconds + SAVE_EVERY_SECONDS;
        let (path, summary) = (self.path.clone(), summary.clone());
        let thread = std::thread::Builder::new().name("profile".to_owned());
        // An error is ignored here. If it persists, the final save reports it.
        self.writing = thread.spawn(move || drop(save(&path, &summary))).ok();
    }
}

impl Drop for Saver {
    fn drop(&mut self) {
        if let Some(thread) = self.writing.take() {
            let _ = thread.join();
        }
        if let Some(Err(error)) = self.latest.as_ref().map(|summary| save(&self.path, summary)) {
            tracing::warn!("{}", Error::io("write", &self.path, error));
        }
    }
}

/// Not synced: no result depends on a profile.
fn save(path: &Path, summary: &Summary) -> io::Result<()> {
    let temporary = path.with_extension("new");
    fs::write(&temporary, summary.profile()?.get())?;
    fs::rename(temporary, path)
}

impl Ledger {
    /// What [`Summary::profile`] last gave in the last run that did any work.
    pub fn profile(&self) -> Result<Option<Box<RawValue>>> {
        load(&self.folder().join(STATE_DIR))
    }
}

/// None if no run has left one, or if a power cut damaged it.
fn load(state_dir: &Path) -> Result<Option<Box<RawValue>>> {
    #[derive(Deserialize)]
    struct Header {
        format: u64,
    }

    let path = state_dir.join(FILE);
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        read => read.map_err(|error| Error::io("read", &path, error))?,
    };
    let parsed = serde_json::from_slice::<Box<RawValue>>(&bytes)
        .and_then(|profile| Ok((serde_json::from_str::<Header>(profile.get())?.format, profile)));
    match parsed {
        Ok((format, _)) if format > FORMAT => Err(Error::Usage(format!(
            "{} has format {format}, and this host reads up to {FORMAT}\nhelp: update rayorch-host",
            path.display()
        ))),
        Ok((_, profile)) => Ok(Some(profile)),
        Err(error) => {
            tracing::warn!("{} is damaged, so it is left out: {error}", path.display());
            Ok(None)
        }
    }
}
