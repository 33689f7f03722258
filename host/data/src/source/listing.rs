//! The files under the INPUT arguments, in a fixed order, each with a name of its own.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use globset::GlobMatcher;

use super::origin::{Origin, resolve};
use super::{Listed, Source};
use crate::compression::Compression;
use crate::error::{Error, Result};
use crate::store;

pub struct Listing {
    origins: Vec<Origin>,
    glob: GlobMatcher,
    has_rows: bool,
    /// OUT, whose files are skipped if it lies under an INPUT.
    out: PathBuf,
}

impl Listing {
    /// Fails unless every INPUT exists and something matches.
    pub fn new(source: &Source, inputs: &[PathBuf], out: &Path) -> Result<Self> {
        let unreadable = |input: &Path, cause| Error::BadInput { input: input.to_owned(), cause };
        let origins =
            inputs.iter().map(|input| Origin::new(input).map_err(|e| unreadable(input, e)));
        let mut origins = without_repeats(origins.collect::<Result<_>>()?, &source.glob);
        label(&mut origins);
        let out = match out.to_str().is_some_and(store::is_url) {
            true => out.to_owned(),
            false => resolve(out).or_else(|_| std::path::absolute(out)).unwrap_or_default(),
        };
        let (glob, has_rows) = (source.glob.clone(), !source.is_one_for_each_file());

        let mut empty = Vec::new();
        for origin in origins.iter().filter(|origin| origin.is_folder()) {
            let first = origin.entries(&glob, &out).next().transpose();
            if first.map_err(|error| unreadable(&origin.path, error))?.is_none() {
                let (folder, wanted) = (origin.path.display(), origin.wanted(&glob));
                empty.push(format!("no file under {folder} matches `{wanted}`"));
            }
        }
        if empty.len() == origins.len() {
            return Err(Error::NoFiles(empty));
        }
        empty.iter().for_each(|message| tracing::warn!("{message}"));
        Ok(Self { origins, glob, has_rows, out })
    }

    /// An error means that the listing broke off, so files may be missing from it.
    pub fn files(&self) -> impl Iterator<Item = Result<Listed>> {
        let mut previous = String::new();
        self.origins.iter().flat_map(|origin| self.files_of(origin)).map(move |file| {
            let mut file = file?;
            // `a.pdf` beside `a.PDF`: the later keeps its extension, so that their outputs differ.
            if std::mem::replace(&mut previous, file.stem.clone()) == file.stem {
                file.stem.clone_from(&file.name);
            }
            Ok(file)
        })
    }

    fn files_of<'a>(&'a self, origin: &'a Origin) -> impl Iterator<Item = Result<Listed>> {
        let encloses =
            |other: &&Origin| other.path != origin.path && origin.path.starts_with(&other.path);
        let outer: Vec<_> = match origin.is_folder() {
            true => self.origins.iter().filter(encloses).collect(),
            false => Vec::new(),
        };
        origin.entries(&self.glob, &self.out).filter_map(move |entry| {
            let (location, content) = match entry {
                Ok(entry) => entry,
                Err(error) => return Some(Err(Error::io("list", &origin.path, error))),
            };
            if outer.iter().any(|outer| outer.holds(&location, &self.glob)) {
                return None;
            }
            let name: PathBuf =
                origin.label.iter().chain(location.strip_prefix(&origin.path).ok()?).collect();
            let (mut stem, name) = (name.with_extension(""), name.to_string_lossy().into_owned());
            if self.has_rows && Compression::of_name(&name) != Compression::None {
                stem.set_extension("");
            }
            let stem = stem.to_string_lossy().into_owned();
            Some(Ok(Listed { location, name, stem, content }))
        })
    }
}

/// Drops each INPUT that another already covers, and joins the globs that start in one folder.
fn without_repeats(origins: Vec<Origin>, glob: &GlobMatcher) -> Vec<Origin> {
    let recursive = glob.glob().glob().starts_with("**/");
    let is_whole = |folder: &Origin| folder.patterns.iter().all(Option::is_none);
    let folders: Vec<_> = origins.iter().filter(|origin| origin.is_folder()).collect();
    let is_covered = |origin: &Origin| {
        folders.iter().any(|folder| match origin.is_folder() {
            true => {
                let is_below = origin.path != folder.path && origin.path.starts_with(&folder.path);
                is_below && recursive && is_whole(folder) && is_whole(origin)
            }
            false => folder.holds(&origin.path, glob),
        })
    };
    let covered: Vec<_> = origins.iter().map(is_covered).collect();

    let (mut kept, mut places): (Vec<Origin>, _) = (Vec::new(), HashMap::new());
    for (origin, _) in origins.into_iter().zip(covered).filter(|(_, covered)| !covered) {
        let place = *places.entry(origin.path.clone()).or_insert(kept.len());
        match kept.get_mut(place) {
            Some(earlier) => earlier.patterns.extend(origin.patterns),
            None => kept.push(origin),
        }
    }
    kept
}

/// Gives each INPUT the prefix for its files' names: the shortest end of its path that no other
/// INPUT shares. A lone folder needs none.
fn label(origins: &mut [Origin]) {
    if matches!(origins, [lone] if lone.is_folder()) {
        return;
    }
    let tail = |path: &Path, parts: usize| -> PathBuf {
        let all: Vec<&OsStr> = path.iter().filter(|part| *part != "/").collect();
        all[all.len().saturating_sub(parts)..].iter().collect()
    };
    let longest = origins.iter().map(|origin| origin.path.iter().count()).max().unwrap_or(0);
    let mut unsettled: Vec<_> = origins.iter_mut().collect();
    for parts in 1..=longest {
        let mut uses = HashMap::new();
        for origin in &mut unsettled {
            origin.label = tail(&origin.path, parts);
            *uses.entry(origin.label.clone()).or_insert(0) += 1;
        }
        unsettled.retain(|origin| uses[&origin.label] > 1);
    }
}
