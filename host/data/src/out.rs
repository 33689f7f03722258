//! OUT, the folder or store prefix that a run writes to.
//!
//! Files are opened through a handle on the folder, so no path or link can lead a write out of it.
//! For an OUT in a store, that folder is a local one which holds only the run's state.

use std::collections::VecDeque;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::fs::{Dir, File, OpenOptions};
use parking_lot::Mutex;

use crate::error::{Error, Result};
use crate::store::{Blocks, Cursor, PART_BYTES, Remote, Task};

/// The folder under OUT that holds a run's state. It is always on this machine.
pub const STATE_DIR: &str = ".rayorch";
pub const FAILURES_FILE: &str = "failures.jsonl";
const MOST_REQUESTS: usize = 16;

/// An upload or removal in progress, and the name of its object.
type Request = (String, Task<()>);

#[derive(Clone)]
pub struct Folder {
    dir: Arc<Dir>,
    /// Absolute, with links resolved.
    path: Arc<PathBuf>,
    /// As the user would write it.
    local_path: PathBuf,
    remote: Option<Remote>,
    requests: Arc<Mutex<VecDeque<Request>>>,
}

impl Folder {
    /// Creates `path` if it is missing. With a `remote`, results go there and not to `path`.
    pub fn open(path: PathBuf, remote: Option<Remote>) -> Result<Self> {
        std::fs::create_dir_all(&path).map_err(|error| Error::io("create", &path, error))?;
        let wrong = |error| Error::io("open", &path, error);
        let dir = Dir::open_ambient_dir(&path, cap_std::ambient_authority()).map_err(wrong)?;
        Ok(Self {
            dir: Arc::new(dir),
            path: Arc::new(path.canonicalize().map_err(wrong)?),
            local_path: path,
            remote,
            requests: Arc::default(),
        })
    }

    /// The folder that has `.rayorch/`.
    pub fn local_path(&self) -> &Path {
        &self.local_path
    }

    pub fn remote(&self) -> Option<&Remote> {
        self.remote.as_ref()
    }

    pub fn dir(&self) -> &Dir {
        &self.dir
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        match self.store_of(name) {
            Some(remote) => format!("{remote}/{name}").into(),
            None => self.path.join(name),
        }
    }

    pub fn cannot(&self, action: &'static str, name: &str, cause: io::Error) -> Error {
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

    /// Like `publish`, but durable and for a store too.
    pub fn deliver(&self, temporary: &str, name: &str) -> Result<()> {
        let failed = |error| self.cannot("write", name, error);
        let Some(remote) = self.store_of(name) else {
            self.publish(temporary, name).map_err(failed)?;
            return self.sync_parents(name);
        };
        let file = self.dir.open(temporary).map_err(failed)?.into_std();
        self.upload(file, name, &remote.join(name).map_err(failed)?)?;
        self.settle()?;
        self.remove(temporary)
    }

    /// A temporary file without a name, in the state folder.
    pub fn scratch_file(&self) -> io::Result<std::fs::File> {
        tempfile::tempfile_in(self.path.join(STATE_DIR))
    }

    /// Starts to send all of `file`. It has arrived once `settle` returns.
    pub fn upload(&self, mut file: std::fs::File, name: &str, object: &Remote) -> Result<()> {
        let size = file.rewind().and_then(|()| file.metadata());
        let size = size.map_err(|error| self.cannot("write", name, error))?.len();
        self.request(name, || object.upload(file, size))?;
        // A large file goes in several parts at once, which is enough to hold in memory.
        if size > PART_BYTES { self.settle() } else { Ok(()) }
    }

    /// Waits for every upload and removal. Call it before recording them as done.
    pub fn settle(&self) -> Result<()> {
        self.wait_for_all_but(0)
    }

    pub fn exists(&self, name: &str) -> Result<bool> {
        let Some(remote) = self.store_of(name) else { return Ok(self.dir.exists(name)) };
        self.settle()?;
        let found = remote.join(name).and_then(|object| object.head().wait());
        Ok(found.map_err(|error| self.cannot("read", name, error))?.is_some())
    }

    /// Opens the file, or downloads the object to a scratch file. None if it does not exist.
    pub fn fetch(&self, name: &str) -> io::Result<Option<std::fs::File>> {
        let Some(remote) = self.store_of(name) else {
            return match self.dir.open(name) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
                opened => Ok(Some(opened?.into_std())),
            };
        };
        let Some(object) = remote.join(name)?.head().wait()? else { return Ok(None) };
        let mut copy = self.scratch_file()?;
        io::copy(&mut Cursor::new(Blocks::in_order(&object), 0), &mut copy)?;
        copy.rewind().map(|()| Some(copy))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        if let Some(remote) = self.store_of(name) {
            let object = remote.join(name).map_err(|error| self.cannot("remove", name, error))?;
            return self.request(name, || object.delete());
        }
        match self.dir.remove_file(name) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(self.cannot("remove", name, error))
            }
            _ => Ok(()),
        }
    }

    /// Makes the entries of `folder` durable.
    pub fn sync_folder(&self, folder: &Path) -> Result<()> {
        use io::ErrorKind::{InvalidInput, NotFound, Unsupported};
        match self.dir.open(Path::new(".").join(folder)).and_then(|folder| folder.sync_all()) {
            // Some network file systems have no such call, and a user may have moved results away.
            Err(error) if matches!(error.kind(), InvalidInput | Unsupported | NotFound) => Ok(()),
            synced => synced.map_err(|error| Error::io("sync", self.path.join(folder), error)),
        }
    }

    /// Makes the entries of every folder above `name` durable.
    pub fn sync_parents(&self, name: &str) -> Result<()> {
        Path::new(name).ancestors().skip(1).try_for_each(|folder| self.sync_folder(folder))
    }

    /// The store that holds `name`, or None if it is on this machine.
    fn store_of(&self, name: &str) -> Option<&Remote> {
        self.remote.as_ref().filter(|_| !Path::new(name).starts_with(STATE_DIR))
    }

    fn request(&self, name: &str, start: impl FnOnce() -> Task<()>) -> Result<()> {
        // Two requests about one object must not overtake each other.
        let is_busy = self.requests.lock().iter().any(|(earlier, _)| earlier == name);
        self.wait_for_all_but(if is_busy { 0 } else { MOST_REQUESTS - 1 })?;
        self.requests.lock().push_back((name.to_owned(), start()));
        Ok(())
    }

    fn wait_for_all_but(&self, newest: usize) -> Result<()> {
        let mut requests = self.requests.lock();
        while requests.len() > newest
            && let Some((name, request)) = requests.pop_front()
        {
            request.wait().map_err(|error| self.cannot("write", &name, error))?;
        }
        Ok(())
    }

    fn make_folders_for(&self, name: &str) -> io::Result<()> {
        name.rsplit_once('/').map_or(Ok(()), |(folder, _)| self.dir.create_dir_all(folder))
    }
}
