//! Where each weight lies in a checkpoint's safetensors files.
//!
//! Such a file is eight bytes that give the length of a JSON header, the header, and then the data.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::error::Error;

const PREFIX_BYTES: u64 = 8;
/// The limit that the format sets.
const MAX_HEADER_BYTES: u64 = 100_000_000;
const SHARD_INDEX: &str = "model.safetensors.index.json";

/// An index of the weights in one or more safetensors files.
#[derive(Debug, Clone, Default)]
pub struct Weights {
    entries: BTreeMap<String, Entry>,
}

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub file: String,
    pub dtype: String,
    pub shape: Vec<u64>,
    /// From the start of the file.
    pub offset: u64,
    pub bytes: u64,
}

impl Weights {
    /// The files that a `model.safetensors.index.json` names, each once. All are plain file names.
    pub fn shards(index: &[u8]) -> Result<Vec<String>, Error> {
        #[derive(Deserialize)]
        struct Index {
            weight_map: BTreeMap<String, String>,
        }
        let index: Index =
            serde_json::from_slice(index).map_err(|error| malformed(SHARD_INDEX, error))?;
        let files: BTreeSet<String> = index.weight_map.into_values().collect();
        let is_plain =
            |file: &str| file.ends_with(".safetensors") && !file.contains(['/', '\\', ':', '\0']);
        if let Some(file) = files.iter().find(|file| !is_plain(file)) {
            let reason = format!("`{file}` is not the name of a safetensors file beside it");
            return Err(malformed(SHARD_INDEX, reason));
        }
        Ok(files.into_iter().collect())
    }

    /// The length of the header that follows `prefix`, the first eight bytes of `file`.
    pub fn header_bytes(file: &str, prefix: [u8; 8]) -> Result<usize, Error> {
        match u64::from_le_bytes(prefix) {
            bytes @ ..=MAX_HEADER_BYTES => Ok(bytes as usize),
            bytes => Err(malformed(file, format!("its header claims to have {bytes} bytes"))),
        }
    }

    /// Adds the weights of a file that is `file_bytes` long. `header` excludes the first eight
    /// bytes. The graphs will name `file` as the location of their external data.
    pub fn add_file(&mut self, file: &str, header: &[u8], file_bytes: u64) -> Result<(), Error> {
        #[derive(Deserialize)]
        struct Tensor {
            dtype: String,
            shape: Vec<u64>,
            data_offsets: (u64, u64),
        }
        let mut tensors: BTreeMap<String, &RawValue> =
            serde_json::from_slice(header).map_err(|error| malformed(file, error))?;
        tensors.remove("__metadata__");
        let data_start = PREFIX_BYTES + header.len() as u64;
        for (name, tensor) in tensors {
            let Tensor { dtype, shape, data_offsets: (start, end) } =
                serde_json::from_str(tensor.get())
                    .map_err(|error| malformed(file, format!("`{name}`: {error}")))?;
            if start > end || end > file_bytes.saturating_sub(data_start) {
                let reason = format!("`{name}` lies outside the file, which may be cut short");
                return Err(malformed(file, reason));
            }
            if let Some(other) = self.entries.get(&name) {
                return Err(malformed(file, format!("`{name}` is also in {}", other.file)));
            }
            let (offset, bytes) = (data_start + start, end - start);
            self.entries.insert(name, Entry { file: file.to_owned(), dtype, shape, offset, bytes });
        }
        Ok(())
    }

    pub(crate) fn find(&self, name: &str) -> Option<&Entry> {
        self.entries.get(name)
    }
}

pub(crate) fn malformed(file: &str, reason: impl ToString) -> Error {
    Error::Malformed { file: file.to_owned(), reason: reason.to_string() }
}
