//! WebDataset: one input for each run of tar members whose names agree up to the first dot.

use std::collections::HashSet;
use std::io::{self, BufReader, Read};

use rayorch_values::Datum;
use tar::{Archive, Entries};

use super::file::Place;
use super::rows::{Halt, Rows};
use super::{ReadError, json};
use crate::compression::Compression;
use crate::input::last_part;

/// In a store, a member up to this size is read along with the archive, which saves a request.
const LARGEST_EAGER_BYTES: u64 = 8 << 20;
/// A member of a compressed archive cannot be read later by offset, so it is held in memory.
const LARGEST_HELD_BYTES: u64 = 1 << 30;

enum Member {
    Held(Vec<u8>),
    InShard(std::ops::Range<u64>),
    TooLarge,
}

struct Sample {
    key: String,
    members: Vec<(String, Member)>,
}

pub(super) fn read(rows: &mut Rows<'_, '_>) -> Result<(), Halt> {
    match rows.content.open()? {
        (file, Compression::None) => samples(Archive::new(file).entries_with_seek()?, true, rows),
        (file, compression) => {
            let stream = BufReader::new(compression.reader(rows.metered(file))?);
            samples(Archive::new(stream).entries()?, false, rows)
        }
    }
}

fn samples<R: Read>(
    entries: Entries<'_, R>,
    is_plain: bool,
    rows: &mut Rows<'_, '_>,
) -> Result<(), Halt> {
    let damaged = |error: io::Error| {
        Halt::malformed(format!("it is not a whole tar archive: {:.200}", error.to_string()))
    };
    let is_local = matches!(rows.content.place, Place::Local(_));
    let mut sample: Option<Sample> = None;
    for entry in entries {
        let mut entry = entry.map_err(damaged)?;
        let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let Some((key, extension)) = split(&path).filter(|_| entry.header().entry_type().is_file())
        else {
            continue;
        };
        if let Some(complete) = sample.take_if(|sample| sample.key != key) {
            push(complete, rows)?;
        }

        let (start, size) = (entry.raw_file_position(), entry.size());
        let cut_short = || damaged(io::Error::other(format!("it ends within {path}")));
        if is_plain {
            if start.saturating_add(size) > rows.content.size {
                return Err(cut_short());
            }
            rows.set_progress(start);
        }
        let is_lazy = is_local || size > LARGEST_EAGER_BYTES;
        let member = if is_plain && is_lazy && Decoding::of(&extension).is_none() {
            Member::InShard(start..start + size)
        } else if size > LARGEST_HELD_BYTES {
            Member::TooLarge
        } else {
            let mut bytes = Vec::with_capacity(size.min(LARGEST_EAGER_BYTES) as usize);
            if entry.read_to_end(&mut bytes).map_err(damaged)? as u64 != size {
                return Err(cut_short());
            }
            Member::Held(bytes)
        };
        let sample = sample.get_or_insert_with(|| Sample { key: key.to_owned(), members: vec![] });
        sample.members.push((extension, member));
    }
    sample.map_or(Ok(()), |sample| push(sample, rows))
}

/// `a/b.seg.PNG` is the member `seg.png` of `a/b`. Hidden files and `__meta__` are of no sample.
fn split(path: &str) -> Option<(&str, String)> {
    let path = path.trim_start_matches("./");
    let (stem, extension) = last_part(path).split_once('.')?;
    let top = path.split('/').next()?;
    let is_meta = top.starts_with("__") && top.ends_with("__");
    let key = &path[..path.len() - extension.len() - 1];
    (!stem.is_empty() && !is_meta).then(|| (key, extension.to_lowercase()))
}

fn push(Sample { key, mut members }: Sample, rows: &mut Rows<'_, '_>) -> Result<(), Halt> {
    let (content, blobs) = (rows.content, rows.blobs);
    let row = &mut || {
        let mut entries = vec![("__key__".to_owned(), Datum::Text(key.clone()))];
        let mut seen = HashSet::from(["__key__".to_owned()]);
        for (extension, member) in members.drain(..) {
            let datum = match (member, Decoding::of(&extension)) {
                _ if !seen.insert(extension.clone()) => {
                    Err(ReadError::malformed("the sample has two members of that name"))
                }
                (Member::TooLarge, _) => {
                    Err(ReadError::malformed("it is over 1 GiB, and would be held whole"))
                }
                (Member::InShard(range), _) => Ok(Datum::Blob(content.blob(range, blobs))),
                (Member::Held(bytes), Some(decoding)) => decoding.apply(bytes),
                (Member::Held(bytes), None) => {
                    blobs.write(bytes).map(Datum::Blob).map_err(Into::into)
                }
            };
            let datum =
                datum.map_err(|cause| cause.at(format!("cannot read {key}.{extension}")))?;
            entries.push((extension, datum));
        }
        Ok(Datum::Map(entries))
    };
    rows.push(&key, content.fingerprint.clone(), row)
}

/// Members with these extensions are decoded, as WebDataset readers do. Any other is a blob.
enum Decoding {
    Text,
    Json,
}

impl Decoding {
    fn of(extension: &str) -> Option<Self> {
        match extension.rsplit('.').next()? {
            "txt" | "text" => Some(Self::Text),
            "json" | "cls" => Some(Self::Json),
            _ => None,
        }
    }

    fn apply(self, bytes: Vec<u8>) -> Result<Datum, ReadError> {
        let text =
            String::from_utf8(bytes).map_err(|_| ReadError::malformed("it is not valid UTF-8"))?;
        let text = text.trim_start_matches('\u{feff}');
        match self {
            Self::Text => Ok(Datum::Text(text.to_owned())),
            Self::Json => json::parse(text)
                .map_err(|error| ReadError::Malformed(format!("it is not JSON: {error}"))),
        }
    }
}
