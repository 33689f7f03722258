//! The file that a row of a manifest names.

use std::io;
use std::path::{Path, PathBuf};

use rayorch_values::Datum;

use super::file::{Content, Place};
use super::{ReadError, columns};
use crate::input::{FILE_PART, Input};
use crate::store::{self, Object, Remote, Task};

pub(super) struct Lookup {
    row: Datum,
    /// The path as written. A web address loses its query, which may hold a secret.
    name: String,
    file: io::Result<Target>,
}

enum Target {
    Local(PathBuf),
    Remote(Task<Option<Object>>),
}

impl Lookup {
    pub fn start(row: Datum, column: &str, manifest: &Content) -> Result<Self, ReadError> {
        let written = match columns::cell(&row, column)? {
            Datum::Text(text) if !text.trim().is_empty() => text.trim(),
            _ => return Err(ReadError::Malformed(format!("`{column}` holds no path or URL"))),
        };
        let name = match written.split_once('?') {
            Some((name, _)) if store::is_web(name) => name,
            _ => written,
        };
        let (name, file) = (name.to_owned(), locate(written, manifest));
        Ok(Self { row, name, file })
    }

    /// Names `input` after the file, and makes it change when the file does.
    pub fn finish(self, input: &mut Input) -> Result<(Datum, Content), ReadError> {
        let content = self.file.and_then(|target| match target {
            Target::Local(path) => Content::local(&path),
            Target::Remote(head) => match head.wait()? {
                Some(object) => Ok(Content::remote(object)),
                None => Err(io::Error::other("there is no such object")),
            },
        });
        let row = std::mem::replace(&mut input.name, self.name);
        let content = content
            .map_err(|cause| ReadError::Io(cause).at(format!("cannot read the file of {row}")))?;

        let path = input.name.split_once("://").map_or(&*input.name, |(_, path)| path);
        let parts: Vec<_> =
            path.split('/').filter(|part| !matches!(*part, "" | "." | "..")).collect();
        input.stem = Path::new(&parts.join("/")).with_extension("").to_string_lossy().into_owned();
        input.fingerprint += &format!("{FILE_PART}{}", content.fingerprint);
        Ok((self.row, content))
    }
}

fn locate(written: &str, manifest: &Content) -> io::Result<Target> {
    let local = written
        .strip_prefix("file://")
        .map(|path| percent_encoding::percent_decode_str(path).decode_utf8_lossy().into_owned());
    let remote = match (&manifest.place, local.as_deref().unwrap_or(written)) {
        (_, url) if store::is_url(url) => Remote::parse(url),
        (Place::Local(manifest), path) => {
            let folder = manifest.parent().unwrap_or(manifest);
            let from_windows = path.contains('\\') && !folder.join(path).exists();
            let path = if from_windows { path.replace('\\', "/") } else { path.to_owned() };
            return Ok(Target::Local(folder.join(path)));
        }
        // Whoever can write to the store must not get to read this machine's files.
        (Place::Remote(_), path) if path.starts_with('/') => {
            return Err(io::Error::other(
                "a manifest in a store cannot name a file on this machine",
            ));
        }
        (Place::Remote(manifest), path) => manifest.remote.join(&format!("../{path}")),
    };
    remote.map(|remote| Target::Remote(remote.head()))
}
