//! OUT, held as a capability: no path and no link can lead a write out of it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::{Dir, File, OpenOptions};

use crate::error::{Error, Result};

#[derive(Clone)]
pub(crate) struct Folder {
    dir: Arc<Dir>,
    path: Arc<PathBuf>,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        let wrong = |error| Error::io("open", path, error);
        let dir = Dir::open_ambient_dir(path, cap_std::ambient_authority()).map_err(wrong)?;
        Ok(Self { dir: Arc::new(dir), path: Arc::new(path.canonicalize().map_err(wrong)?) })
    }

    pub fn dir(&self) -> &Dir {
        &self.dir
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn cannot(&self, action: &str, name: &str, cause: impl std::fmt::Display) -> Error {
        Error::io(action, self.path_of(name), cause)
    }

    pub fn append_to(&self, name: &str) -> io::Result<File> {
        self.make_folders_for(name)?;
        self.dir.open_with(name, OpenOptions::new().create(true).append(true))
    }

    /// Puts a finished file in its place in one step, so that nobody sees half of it.
    pub fn publish(&self, temporary: &str, name: &str) -> io::Result<()> {
        self.make_folders_for(name)?;
        self.dir.rename(temporary, &self.dir, name)
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        match self.dir.remove_file(name) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(self.cannot("remove", name, error))
            }
            _ => Ok(()),
        }
    }

    /// Makes the entries of `folder` durable.
    pub fn sync_folder(&self, folder: &Path) -> Result<()> {
        let synced =
            self.dir.open(Path::new(".").join(folder)).and_then(|folder| folder.sync_all());
        match synced {
            // Some network file systems have no such call, and a user may have moved results away.
            Err(error)
                if !matches!(
                    error.kind(),
                    io::ErrorKind::InvalidInput
                        | io::ErrorKind::Unsupported
                        | io::ErrorKind::NotFound
                ) =>
            {
                Err(Error::io("sync", self.path.join(folder), error))
            }
            _ => Ok(()),
        }
    }

    /// Makes the way to `name` durable.
    pub fn sync_way_to(&self, name: &str) -> Result<()> {
        Path::new(name).ancestors().skip(1).try_for_each(|folder| self.sync_folder(folder))
    }

    fn make_folders_for(&self, name: &str) -> io::Result<()> {
        name.rsplit_once('/').map_or(Ok(()), |(folder, _)| self.dir.create_dir_all(folder))
    }
}
