//! A model's tokenizer and chat template, from the files that `transformers` saves.

mod chat;
mod tokenizer;

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::{ByteSize, InferError, Unavailable};
pub use chat::ChatTemplate;
pub use tokenizer::{Encoding, Tokenizer};

/// A model's files on the local disk, by name.
type Assets = BTreeMap<String, PathBuf>;

/// The most text in one request. A tokenizer works outside the sandbox, cannot be interrupted, and
/// needs about a hundred times the text's size in memory.
const MAX_TEXT_BYTES: usize = 4 << 20;

fn check_length(what: &str, text: &str) -> Result<(), InferError> {
    if text.len() <= MAX_TEXT_BYTES {
        return Ok(());
    }
    let [found, most] = [text.len(), MAX_TEXT_BYTES].map(|bytes| ByteSize(bytes as u64));
    Err(InferError::invalid(format!("{what} has {found}, and the most at one time is {most}")))
}

fn read(assets: &Assets, name: &str) -> Result<Option<String>, Unavailable> {
    let read =
        |path: &PathBuf| std::fs::read_to_string(path).map_err(Unavailable::io("read", path));
    assets.get(name).map(read).transpose()
}
