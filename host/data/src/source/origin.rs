//! One INPUT argument: a file, a folder or a glob, on this machine or in a store.

use std::io::{self, ErrorKind::PermissionDenied};
use std::path::{Path, PathBuf};

use globset::{GlobBuilder, GlobMatcher};
use walkdir::{DirEntry, WalkDir};

use super::file::Content;
use crate::out::STATE_DIR;
use crate::store::{self, Object, Remote};

/// How many names `{000..999}` may stand for.
const LONGEST_RANGE: u64 = 100_000;

pub(super) struct Origin {
    /// An absolute path or a URL. For a glob, the folder in which it starts.
    pub path: PathBuf,
    pub kind: Kind,
    /// In a folder, a file must match one of these. None stands for the whole folder.
    pub patterns: Vec<Option<Pattern>>,
    /// What the names of its files start with.
    pub label: PathBuf,
}

pub(super) enum Kind {
    File,
    Folder,
    Object(Object),
    Prefix(Remote),
}

/// A glob in an INPUT, which stands for the files and folders that a shell would put in its place.
pub(super) struct Pattern {
    written: String,
    glob: GlobMatcher,
}

/// The path or URL of a file, and the file or why it cannot be read.
pub(super) type Entry = (PathBuf, io::Result<Content>);

impl Origin {
    pub fn new(input: &Path) -> io::Result<Self> {
        let text = input.to_string_lossy();
        let is_literal = store::is_web(&text) || input.symlink_metadata().is_ok();
        let start = text.find("://").map_or(0, |at| at + 3);
        let Some(at) = text[start..].find(['*', '?', '[', '{']).filter(|_| !is_literal) else {
            return Self::literal(input);
        };
        if store::is_url(&text)
            && let Ok(object @ Self { kind: Kind::Object(_), .. }) = Self::literal(input)
        {
            return Ok(object);
        }
        let (folder, written) = text.split_at(text[..start + at].rfind('/').map_or(0, |at| at + 1));
        let written = written.trim_end_matches('/').to_owned();
        let glob = GlobBuilder::new(&with_ranges(&written)).literal_separator(true).build();
        let glob = glob.map_err(io::Error::other)?.compile_matcher();
        let folder = Self::literal(Path::new(if folder.is_empty() { "." } else { folder }))?;
        Ok(Self { patterns: vec![Some(Pattern { written, glob })], ..folder })
    }

    fn literal(input: &Path) -> io::Result<Self> {
        let (path, kind) = match input.to_str().filter(|text| store::is_url(text)) {
            None => {
                let path = resolve(input)?;
                let kind = if path.is_dir() { Kind::Folder } else { Kind::File };
                (path, kind)
            }
            Some(url) => {
                let remote = Remote::parse(url)?;
                let is_prefix = remote.is_root() || url.ends_with('/');
                let object = match if is_prefix { Ok(None) } else { remote.head().wait() } {
                    // A policy that allows `in/*` refuses a question about `in` itself.
                    Err(error) if error.kind() == PermissionDenied && !store::is_web(url) => None,
                    found => found?,
                };
                let path = remote.to_string().into();
                match object {
                    Some(object) => (path, Kind::Object(object)),
                    None if store::is_web(url) => {
                        return Err(io::Error::other("the server has no such file"));
                    }
                    None => (path, Kind::Prefix(remote)),
                }
            }
        };
        Ok(Self { path, kind, patterns: vec![None], label: PathBuf::new() })
    }

    pub fn is_folder(&self) -> bool {
        matches!(self.kind, Kind::Folder | Kind::Prefix(_))
    }

    /// Whether the file at `path` is one of this folder's. `glob` is the source's.
    pub fn holds(&self, path: &Path, glob: &GlobMatcher) -> bool {
        let Ok(below) = path.strip_prefix(&self.path) else { return false };
        let matches = |pattern: &Option<Pattern>| {
            let Some(pattern) = pattern else { return glob.is_match(below) };
            let holds = |folder: &Path| {
                let rest = below.strip_prefix(folder).unwrap_or(below);
                folder != Path::new("") && pattern.glob.is_match(folder) && glob.is_match(rest)
            };
            let is_hidden = |name: &str| name.starts_with('.') || name.contains("/.");
            let shown = !is_hidden(&below.to_string_lossy()) || is_hidden(&pattern.written);
            shown && (pattern.glob.is_match(below) || below.ancestors().skip(1).any(holds))
        };
        self.is_folder() && self.patterns.iter().any(matches)
    }

    /// What its files must match, for a message.
    pub fn wanted<'a>(&'a self, glob: &'a GlobMatcher) -> &'a str {
        self.patterns.iter().flatten().next().map_or(glob.glob().glob(), |first| &first.written)
    }

    /// Its files, in a fixed order. Those under `out` are results, and are skipped.
    pub fn entries<'a>(
        &'a self,
        glob: &'a GlobMatcher,
        out: &'a Path,
    ) -> Box<dyn Iterator<Item = io::Result<Entry>> + 'a> {
        let entry = |object: Object| -> Entry {
            (object.remote.to_string().into(), Ok(Content::remote(object)))
        };
        match &self.kind {
            Kind::File => {
                Box::new([Ok((self.path.clone(), Content::local(&self.path)))].into_iter())
            }
            Kind::Folder => Box::new(self.walk(glob, out).map(Ok)),
            Kind::Object(object) => Box::new([Ok(entry(object.clone()))].into_iter()),
            Kind::Prefix(prefix) => {
                let mut listed = prefix.list().map(move |object| object.map(entry)).peekable();
                Box::new(std::iter::from_fn(move || {
                    loop {
                        let Ok((path, content)) = listed.peek()? else { return listed.next() };
                        let is_empty = content.as_ref().is_ok_and(|content| content.size == 0);
                        let (path, entry) = (path.clone(), listed.next());
                        // A console makes a folder as an empty object with the folder's name.
                        let is_folder = is_empty
                            && matches!(listed.peek(), Some(Ok((next, _))) if next.starts_with(&path));
                        let is_ours = (path.starts_with(out) && !self.path.starts_with(out))
                            || path.iter().any(|part| part == STATE_DIR);
                        if !is_folder && !is_ours && path != self.path && self.holds(&path, glob) {
                            return entry;
                        }
                    }
                }))
            }
        }
    }

    fn walk<'a>(&'a self, glob: &'a GlobMatcher, out: &'a Path) -> impl Iterator<Item = Entry> {
        let by_stem = |a: &DirEntry, b: &DirEntry| {
            (a.path().file_stem(), a.file_name()).cmp(&(b.path().file_stem(), b.file_name()))
        };
        let walk = WalkDir::new(&self.path).follow_links(true).sort_by(by_stem).into_iter();
        let walk = walk.filter_entry(move |entry| {
            let is_ours = entry.path() == out || entry.file_name() == STATE_DIR;
            let is_beside = entry.file_type().is_dir() && !self.may_reach(entry.path());
            entry.depth() == 0 || !(is_ours || is_beside)
        });
        walk.filter_map(move |entry| match entry {
            Ok(entry) if entry.file_type().is_dir() || !self.holds(entry.path(), glob) => None,
            Ok(entry) => Some((entry.path().to_owned(), Content::local(entry.path()))),
            Err(error) if error.loop_ancestor().is_some() => None,
            Err(error) => {
                let path = error.path()?.to_owned();
                // A folder that cannot be read may hide inputs, so it is reported like one.
                let matters = self.holds(&path, glob) || (path.is_dir() && self.may_reach(&path));
                matters.then_some((path, Err(error.into_io_error()?)))
            }
        })
    }

    /// Whether a pattern could match below `folder`, so that `*.pdf` need not walk the whole tree.
    fn may_reach(&self, folder: &Path) -> bool {
        let below = folder.strip_prefix(&self.path).unwrap_or(folder);
        self.patterns.iter().any(|pattern| {
            let Some(Pattern { written, glob }) = pattern else { return true };
            written.contains("**")
                || below.iter().count() < written.split('/').count()
                || below.ancestors().any(|way| way != Path::new("") && glob.is_match(way))
        })
    }
}

/// An absolute path with no link in its folders. A file that is a link keeps its own name.
pub(super) fn resolve(path: &Path) -> io::Result<PathBuf> {
    match (path.metadata()?.is_dir(), path.parent(), path.file_name()) {
        (false, Some(folder), Some(name)) => {
            Ok(Path::new(".").join(folder).canonicalize()?.join(name))
        }
        _ => path.canonicalize(),
    }
}

/// `{08..10}`, as WebDataset shards are named, becomes `{08,09,10}`.
fn with_ranges(glob: &str) -> String {
    let spelled = |piece: &str| {
        let (range, rest) = piece.split_once('}')?;
        let (first, last) = range.split_once("..")?;
        let width =
            usize::from(u8::try_from(if first.starts_with('0') { first.len() } else { 0 }).ok()?);
        let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
        last.checked_sub(first).filter(|length| *length < LONGEST_RANGE)?;
        let names: Vec<_> = (first..=last).map(|number| format!("{number:0width$}")).collect();
        Some(format!("{}}}{rest}", names.join(",")))
    };
    let pieces = glob.split('{').map(|piece| spelled(piece).unwrap_or_else(|| piece.to_owned()));
    pieces.collect::<Vec<_>>().join("{")
}
