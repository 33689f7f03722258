//! A value as one WebDataset sample: tar members that share a name up to its first dot.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::mem::ManuallyDrop;

use rayorch_values::{Blob, Datum, Value};
use tar::{Builder, Header};

use super::Line;
use crate::Input;

/// What follows the last member of a tar archive.
pub(super) const END: [u8; 1024] = [0; 1024];
/// The member that names a sample's input and ordinals.
const ORIGIN: &str = "origin.json";
const READ_BYTES: usize = 1 << 20;

/// With an `extension` the value is one member. Otherwise a map gives one for each key.
pub(super) fn append(
    to: &mut impl Write,
    input: &Input,
    ordinals: &[u32],
    value: &Value,
    extension: Option<&str>,
) -> io::Result<()> {
    let members = match (Datum::decode(value.bytes(), value.blobs())?, extension) {
        (whole, Some(extension)) => vec![(extension.to_owned(), whole)],
        (Datum::Map(entries), None) => entries.into_iter().filter_map(member).collect(),
        (text @ Datum::Text(_), None) => vec![("txt".to_owned(), text)],
        (bytes @ (Datum::Bytes(_) | Datum::Blob(_)), None) => vec![("bin".to_owned(), bytes)],
        (other, None) => vec![("json".to_owned(), other)],
    };
    let origin = serde_json::to_string(&Line { input: &input.name, ordinals, value: None })?;
    let members = members.into_iter().chain([(ORIGIN.to_owned(), Datum::Text(origin))]);

    let key = key(&input.stem, ordinals);
    // Dropping the builder would write the end of the archive. It only borrows, so nothing leaks.
    let mut archive = ManuallyDrop::new(Builder::new(to));
    let mut seen = HashSet::new();
    for (extension, datum) in members {
        // Readers ignore case.
        let folded = extension.to_lowercase();
        if extension.is_empty() || extension.contains(['/', '\0']) || !seen.insert(folded) {
            return Err(io::Error::other(format!(
                "the key `{extension}` cannot name a member; set `extension` to write the map whole"
            )));
        }
        let held = |bytes: Vec<u8>| -> (u64, Box<dyn Read>) {
            (bytes.len() as u64, Box::new(io::Cursor::new(bytes)))
        };
        let (size, content) = match datum {
            Datum::Blob(blob) => {
                let size = blob.len();
                let reader =
                    io::BufReader::with_capacity(READ_BYTES, BlobReader { blob, offset: 0 });
                (size, Box::new(reader) as Box<dyn Read>)
            }
            Datum::Text(text) => held(text.into_bytes()),
            Datum::Bytes(bytes) => held(bytes),
            other => held(other.to_json()?.into_bytes()),
        };
        let mut header = Header::new_gnu();
        header.set_size(size);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(0);
        archive.append_data(&mut header, format!("{key}.{extension}"), content)?;
    }
    Ok(())
}

/// Readers decode a member by its extension, so JSON must say that it is.
fn member((key, value): (String, Datum)) -> Option<(String, Datum)> {
    let is_json = matches!(key.rsplit('.').next(), Some("json" | "cls"));
    match value {
        // A sample that was read from a shard gets a new key and origin.
        _ if key == "__key__" || key == ORIGIN => None,
        Datum::Text(_) | Datum::Bytes(_) | Datum::Blob(_) => Some((key, value)),
        _ if is_json => Some((key, value)),
        _ => Some((format!("{key}.json"), value)),
    }
}

/// A key ends at its first dot, so dots are escaped. That also keeps `..` out of the archive.
fn key(stem: &str, ordinals: &[u32]) -> String {
    let mut key = stem.trim_start_matches('/').replace('%', "%25").replace('.', "%2E");
    // Readers pass over `__name__` as a shard's own notes.
    if key.starts_with("__") {
        key.replace_range(..1, "%5F");
    }
    key.extend(ordinals.iter().map(|ordinal| format!("-{ordinal}")));
    key
}

struct BlobReader {
    blob: Blob,
    offset: u64,
}

impl Read for BlobReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (&self.blob.read(self.offset, buffer.len() as u64)?[..]).read(buffer)?;
        self.offset += count as u64;
        Ok(count)
    }
}
