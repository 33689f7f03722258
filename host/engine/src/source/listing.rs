//! The files under the INPUT arguments, in a fixed order, each with a name of its own.

use std::ffi::OsStr;
use std::fs::Metadata;
use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use globset::GlobMatcher;
use walkdir::WalkDir;

use super::{Emit, Found, Input, Source};
use crate::error::{Error, Result};

#[derive(Clone)]
pub(crate) struct Listing {
    origins: Vec<Origin>,
    glob: GlobMatcher,
    /// OUT, which holds no inputs even if it lies among them.
    out: PathBuf,
}

/// One INPUT argument.
#[derive(Clone)]
struct Origin {
    path: PathBuf,
    is_folder: bool,
    /// What the names of its files start with.
    label: PathBuf,
}

pub(crate) struct Listed {
    pub path: PathBuf,
    pub name: String,
    pub stem: String,
    pub stat: Result<Stat, String>,
}

pub(crate) struct Stat {
    pub size: u64,
    fingerprint: String,
}

impl Listing {
    /// Fails unless every INPUT exists and something matches.
    pub fn new(source: &Source, inputs: &[PathBuf], out: &Path) -> Result<Self> {
        let mut origins: Vec<Origin> = Vec::new();
        for input in inputs {
            let path = resolve(input).map_err(|error| {
                Error::Usage(format!("cannot read the input {}: {error}", input.display()))
            })?;
            origins.push(Origin { is_folder: path.is_dir(), path, label: PathBuf::new() });
        }
        let mut origins = without_repeats(origins, &source.glob);
        label(&mut origins);
        let out = resolve(out).or_else(|_| std::path::absolute(out)).unwrap_or_default();
        let listing = Self { origins, glob: source.glob.clone(), out };

        for origin in
            listing.origins.iter().filter(|origin| listing.files_of(origin).next().is_none())
        {
            let message = format!(
                "no file under {} matches `{}`",
                origin.path.display(),
                listing.glob.glob()
            );
            match listing.files().next() {
                Some(_) => tracing::warn!("{message}"),
                None => return Err(Error::Usage(message)),
            }
        }
        Ok(listing)
    }

    pub fn files(&self) -> impl Iterator<Item = Listed> {
        let mut previous = String::new();
        self.origins.iter().flat_map(|origin| self.files_of(origin)).map(move |mut file| {
            // `a.pdf` beside `a.PDF`: the later keeps its extension, so that their outputs differ.
            if std::mem::replace(&mut previous, file.stem.clone()) == file.stem {
                file.stem.clone_from(&file.name);
            }
            file
        })
    }

    fn files_of(&self, origin: &Origin) -> impl Iterator<Item = Listed> {
        let by_stem = |a: &walkdir::DirEntry, b: &walkdir::DirEntry| {
            (a.path().file_stem(), a.file_name()).cmp(&(b.path().file_stem(), b.file_name()))
        };
        let walk = WalkDir::new(&origin.path).follow_links(true).sort_by(by_stem).into_iter();
        let walk = walk.filter_entry(|entry| {
            entry.depth() == 0
                || (entry.path() != self.out && entry.file_name() != crate::ledger::STATE_DIR)
        });
        walk.filter_map(move |entry| {
            let (path, stat) = match entry {
                Ok(entry) if entry.file_type().is_dir() => return None,
                Err(error) if error.loop_ancestor().is_some() => return None,
                Ok(entry) => (entry.into_path(), None),
                Err(error) => (error.path()?.to_owned(), Some(Err(error.io_error()?.to_string()))),
            };
            let below = path.strip_prefix(&origin.path).ok()?;
            // A folder that cannot be read may hide inputs, so it is reported like one.
            if origin.is_folder && !self.glob.is_match(below) && !(stat.is_some() && path.is_dir())
            {
                return None;
            }
            let name: PathBuf = origin.label.iter().chain(below).collect();
            let stat = stat.unwrap_or_else(|| {
                path.metadata().map_err(|error| error.to_string()).and_then(Stat::new)
            });
            let text = |path: &Path| path.to_string_lossy().into_owned();
            Some(Listed { stem: text(&name.with_extension("")), name: text(&name), path, stat })
        })
    }
}

impl Stat {
    fn new(metadata: Metadata) -> Result<Self, String> {
        if !metadata.is_file() {
            return Err("it is not a regular file".to_owned());
        }
        let (size, seconds, nanoseconds) =
            (metadata.len(), metadata.mtime(), metadata.mtime_nsec());
        Ok(Self { size, fingerprint: format!("{size}@{seconds}.{nanoseconds}") })
    }
}

impl Listed {
    pub(super) fn as_input(&self) -> Input {
        Input {
            location: self.path.clone().into(),
            row: 0,
            name: self.name.clone(),
            stem: self.stem.clone(),
            fingerprint: self
                .stat
                .as_ref()
                .map_or("unreadable", |stat| &stat.fingerprint)
                .to_owned(),
        }
    }

    /// The `row`th record of the file, which starts on `line`.
    pub(super) fn row(&self, row: u64, line: u64, content: &[u8]) -> Input {
        Input {
            location: self.path.clone().into(),
            row,
            name: format!("{}:{line}", self.name),
            stem: format!("{}/{line}", self.stem),
            fingerprint: format!("{:016x}", xxhash_rust::xxh3::xxh3_64(content)),
        }
    }

    pub(super) fn emit_unreadable(&self, cause: &str, emit: &mut Emit<'_>) -> ControlFlow<()> {
        emit(Found::Input {
            input: self.as_input(),
            load: &mut || Err(format!("cannot read it: {cause}")),
        })
    }
}

/// An absolute path with no link in its folders. A file that is a link keeps its own name.
fn resolve(path: &Path) -> std::io::Result<PathBuf> {
    match (path.metadata()?.is_dir(), path.parent(), path.file_name()) {
        (false, Some(folder), Some(name)) => {
            Ok(Path::new(".").join(folder).canonicalize()?.join(name))
        }
        _ => path.canonicalize(),
    }
}

/// Drops each INPUT that another already covers.
fn without_repeats(mut origins: Vec<Origin>, glob: &GlobMatcher) -> Vec<Origin> {
    let folders: Vec<_> = origins
        .iter()
        .filter(|origin| origin.is_folder)
        .map(|origin| origin.path.clone())
        .collect();
    let recursive = glob.glob().glob().starts_with("**/");
    let mut seen = std::collections::HashSet::new();
    origins.retain(|origin| {
        let covers = |folder: &PathBuf| match origin.path.strip_prefix(folder) {
            Ok(below) if origin.is_folder => recursive && below != Path::new(""),
            Ok(below) => glob.is_match(below),
            Err(_) => false,
        };
        !folders.iter().any(covers) && seen.insert(origin.path.clone())
    });
    origins
}

/// A lone folder needs no label. Otherwise each INPUT takes as much of the end of its path as
/// tells it from the others.
fn label(origins: &mut [Origin]) {
    if let [Origin { is_folder: true, .. }] = origins {
        return;
    }
    let tail = |path: &Path, parts: usize| -> PathBuf {
        let all: Vec<&OsStr> = path.iter().skip(1).collect();
        all[all.len().saturating_sub(parts)..].iter().collect()
    };
    let mut unsettled: Vec<_> = origins.iter_mut().collect();
    for parts in 1.. {
        let mut uses = std::collections::HashMap::new();
        for origin in &mut unsettled {
            origin.label = tail(&origin.path, parts);
            *uses.entry(origin.label.clone()).or_insert(0) += 1;
        }
        unsettled.retain(|origin| uses[&origin.label] > 1);
        if unsettled.is_empty() {
            break;
        }
    }
}
