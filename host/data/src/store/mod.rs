//! Object stores and web servers, behind blocking calls. Nothing starts before a URL is used.

mod blocks;
mod connect;
mod runtime;

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

pub(crate) use blocks::{Blocks, Cursor};
use futures_util::StreamExt;
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, WriteMultipart};
use rayorch_values::Bytes;
pub use runtime::Task;
use runtime::wait;
use tokio::sync::Semaphore;

/// The least size of a part of an upload. Anything smaller goes in one request.
pub const PART_BYTES: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
const PARTS_AT_ONCE: usize = 4;
const READS_AHEAD_AT_ONCE: usize = 16;
const LONGEST_KEY_BYTES: usize = 1024;
const PAGE_KEYS: usize = 1000;

/// A key, or a prefix of keys, in a store.
#[derive(Clone)]
pub struct Remote {
    store: Arc<dyn ObjectStore>,
    /// `scheme://bucket`
    root: Arc<str>,
    key: Key,
}

/// One version of an object.
#[derive(Clone)]
pub struct Object {
    pub remote: Remote,
    pub size: u64,
    /// Changes when the content does.
    pub version: String,
    strong_tag: Option<String>,
}

pub fn is_url(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, _)| {
        !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

pub fn is_web(url: &str) -> bool {
    url.starts_with("http://") || url.starts_with("https://")
}

impl Remote {
    /// Sends no request. A store's key is taken as written, and a web address as a browser would.
    pub fn parse(url: &str) -> io::Result<Self> {
        let (url, query) = match url.split_once('?') {
            Some((url, query)) if is_web(url) => (url, Some(query)),
            _ => (url, None),
        };
        let authority = url.find("://").map_or(0, |at| at + 3);
        let (root, key) =
            url.split_at(url[authority..].find('/').map_or(url.len(), |at| authority + at));
        let key = if is_web(url) { Key::from_url_path(key) } else { Key::parse(key) };
        let key = key.map_err(bad_name)?;
        Ok(Self { store: connect::store(root, query)?, root: root.into(), key })
    }

    /// `name` may have several parts, and `..` among them.
    pub fn join(&self, name: &str) -> io::Result<Self> {
        let mut parts: Vec<&str> = self.key.as_ref().split_terminator('/').collect();
        for part in name.split('/') {
            match part {
                "" | "." => {}
                ".." => drop(parts.pop()),
                _ => parts.push(part),
            }
        }
        let key = parts.join("/");
        if key.len() > LONGEST_KEY_BYTES {
            return Err(bad_name("the name is too long for an object store"));
        }
        Ok(Self { key: Key::parse(key).map_err(bad_name)?, ..self.clone() })
    }

    pub fn is_root(&self) -> bool {
        self.key.as_ref().is_empty()
    }

    /// Looks up the object with this key. The answer is None if there is no such object.
    pub fn head(&self) -> Task<Option<Object>> {
        let remote = self.clone();
        Task::start(async move {
            match remote.store.head(&remote.key).await {
                Ok(meta) => Ok(Some(remote.object(meta))),
                Err(object_store::Error::NotFound { .. }) => Ok(None),
                Err(error @ object_store::Error::PermissionDenied { .. }) => {
                    Err(io::Error::new(io::ErrorKind::PermissionDenied, error))
                }
                Err(error) => Err(error.into()),
            }
        })
    }

    /// The objects under this prefix, fetched a page at a time.
    pub fn list(&self) -> impl Iterator<Item = io::Result<Object>> + use<> {
        let prefix = self.clone();
        let mut rest = Some(self.store.list(Some(&self.key)).ready_chunks(PAGE_KEYS));
        let pages = std::iter::from_fn(move || {
            let next = rest.take()?.into_future();
            let page = wait(async { Ok(next.await) }).map(|(page, stream)| {
                rest = Some(stream);
                page.map(|page| page.into_iter().map(|meta| Ok(meta?)).collect())
            });
            page.unwrap_or_else(|error| Some(vec![Err(error)]))
        });
        pages.flatten().map(move |meta| Ok(prefix.object(meta?)))
    }

    /// Writes a small object, or does nothing if one with this key exists.
    pub fn create(&self, bytes: Vec<u8>) -> io::Result<()> {
        let Self { store, key, .. } = self.clone();
        wait(async move {
            match store.put_opts(&key, bytes.into(), PutMode::Create.into()).await {
                Ok(_) | Err(object_store::Error::AlreadyExists { .. }) => Ok(()),
                Err(error) => Err(error.into()),
            }
        })
    }

    /// Uploads `size` bytes from where `file` stands. The object appears whole or not at all.
    pub fn upload(&self, mut file: File, size: u64) -> Task<()> {
        let Self { store, key, .. } = self.clone();
        let part_bytes = PART_BYTES.max(size.div_ceil(MOST_PARTS));
        let mut next_part = move || {
            let mut part = Vec::with_capacity(part_bytes.min(size) as usize);
            file.by_ref().take(part_bytes).read_to_end(&mut part).map(|_| part)
        };
        Task::start(async move {
            if size <= part_bytes {
                store.put(&key, next_part()?.into()).await?;
                return Ok(());
            }
            let upload = store.put_multipart(&key).await?;
            let mut upload = WriteMultipart::new_with_chunk_size(upload, part_bytes as usize);
            for _ in 0..size.div_ceil(part_bytes) {
                let room = upload.wait_for_capacity(PARTS_AT_ONCE).await.map_err(io::Error::from);
                match room.and_then(|()| next_part()) {
                    Ok(part) => upload.put(part.into()),
                    Err(error) => return upload.abort().await.or(Ok(())).and(Err(error)),
                }
            }
            Ok(upload.finish().await.map(drop)?)
        })
    }

    pub fn delete(&self) -> Task<()> {
        let Self { store, key, .. } = self.clone();
        Task::start(async move {
            match store.delete(&key).await {
                Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
                Err(error) => Err(error.into()),
            }
        })
    }

    fn object(&self, meta: ObjectMeta) -> Object {
        let version = meta.e_tag.clone().unwrap_or_else(|| meta.last_modified.to_string());
        Object {
            remote: Self { key: meta.location, ..self.clone() },
            size: meta.size,
            // A listing and a HEAD request do not always agree on the quotes.
            version: version.replace('"', ""),
            strong_tag: meta.e_tag.filter(|tag| !tag.starts_with("W/")),
        }
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_root() {
            true => f.write_str(&self.root),
            false => write!(f, "{}/{}", self.root, self.key),
        }
    }
}

impl Object {
    /// Fails if the object is no longer this version.
    pub fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        wait(self.clone().fetch(range))
    }

    /// Starts to read the whole object in the background. Only a few such reads run at once.
    fn read_ahead(&self) -> Task<Bytes> {
        static TURNS: Semaphore = Semaphore::const_new(READS_AHEAD_AT_ONCE);
        let fetch = self.clone().fetch(0..self.size);
        Task::start(async move {
            let _turn = TURNS.acquire().await;
            fetch.await
        })
    }

    async fn fetch(self, range: Range<u64>) -> io::Result<Bytes> {
        let Remote { store, key, .. } = &self.remote;
        let wanted = range.end - range.start;
        // A whole file is asked for without a range, which not every web server honours.
        let options = GetOptions::new()
            .with_if_match(self.strong_tag.clone())
            .with_range((wanted != self.size).then_some(range));
        let cause = match async { store.get_opts(key, options).await?.bytes().await }.await {
            Ok(bytes) if bytes.len() as u64 == wanted => return Ok(bytes),
            Ok(_) | Err(object_store::Error::Precondition { .. }) => {
                "it changed during the run".to_owned()
            }
            Err(error) => error.to_string(),
        };
        Err(io::Error::other(format!("cannot read {}: {cause}", self.remote)))
    }
}

fn bad_name(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidFilename, cause.to_string())
}
