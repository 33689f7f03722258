//! The places that can hold a model's files, behind one way to ask for a file by name.

use std::path::{Path, PathBuf};

use crate::hub::Snapshot;
use crate::{ModelSpec, Unavailable, digest};

pub(super) enum Store {
    /// A model's folder under `--models`. It stands in for what the pipeline names, so the
    /// pipeline's checksums do not apply to it.
    Substitute(PathBuf),
    Folder {
        folder: PathBuf,
        cache_dir: PathBuf,
    },
    Hub(Snapshot),
}

impl Store {
    /// The file on the local disk, downloaded if need be, or `None` if the store lacks it.
    pub fn find(&self, name: &str, spec: &ModelSpec) -> Result<Option<PathBuf>, Unavailable> {
        match self {
            Self::Substitute(folder) => Ok(substitute(folder, name)),
            Self::Folder { folder, cache_dir } => {
                let path = Some(folder.join(name)).filter(|path| path.is_file());
                let check =
                    |path: &PathBuf| verify(path, spec.checksum(name), "checksums", cache_dir);
                path.iter().try_for_each(check).map(|()| path)
            }
            Self::Hub(snapshot) => snapshot.find(name, spec.checksum(name)),
        }
    }

    pub fn require(&self, name: &str, spec: &ModelSpec) -> Result<PathBuf, Unavailable> {
        let folder = match self {
            Self::Hub(snapshot) => return snapshot.fetch(name, spec.checksum(name)),
            Self::Substitute(folder) | Self::Folder { folder, .. } => folder,
        };
        self.find(name, spec)?.ok_or_else(|| {
            Unavailable::new(format!("there is no file {}", folder.join(name).display())).help(
                "a checkpoint's folder holds config.json, and model.safetensors or \
                 model.safetensors.index.json with its shards",
            )
        })
    }
}

/// A file of a `--models` folder, which may leave out the repository's subfolders.
pub(super) fn substitute(folder: &Path, file: &str) -> Option<PathBuf> {
    let base_name = file.rsplit('/').next().unwrap_or(file);
    [file, base_name].map(|file| folder.join(file)).into_iter().find(|path| path.is_file())
}

/// `key` is where the pipeline gives the checksum.
pub(super) fn verify(
    path: &Path,
    expected: Option<&str>,
    key: &str,
    cache_dir: &Path,
) -> Result<(), Unavailable> {
    let Some(expected) = expected else { return Ok(()) };
    let found = digest::remembered(path, cache_dir).map_err(Unavailable::io("read", path))?;
    if found.eq_ignore_ascii_case(expected) {
        return Ok(());
    }
    Err(Unavailable::new(format!("{} has SHA-256 {found}, not {expected}", path.display()))
        .help(format!("restore the file, or change `{key}` if the new one is meant")))
}

/// A checksum under a misspelt name would pin nothing, in silence.
pub(super) fn check_all_used(
    spec: &ModelSpec,
    is_used: impl Fn(&str) -> bool,
) -> Result<(), Unavailable> {
    match spec.checksums.keys().find(|name| !is_used(name)) {
        Some(name) => Err(Unavailable::new(format!(
            "`checksums` names `{name}`, which is neither in `assets` nor a file of a checkpoint"
        ))),
        None => Ok(()),
    }
}
