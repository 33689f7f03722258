//! Lists and renames the files that hold a model's external data.

use std::collections::{BTreeMap, BTreeSet};

use super::wire::{Message, field, next_field};
use crate::InferError;

const ENTRY_KEY: u64 = 1;
const ENTRY_VALUE: u64 = 2;
const LOCATION: &[u8] = b"location";

/// The messages on the way from a model to an entry of a tensor's `external_data`.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Model,
    Function,
    Graph,
    Node,
    Attribute,
    SparseTensor,
    Tensor,
    Entry,
}

impl Part {
    fn child(self, number: u64) -> Option<Self> {
        Some(match (self, number) {
            (Self::Model, 25) => Self::Function,
            (Self::Model, 7) | (Self::Attribute, 6 | 11) => Self::Graph,
            (Self::Graph, 1) | (Self::Function, 7) => Self::Node,
            (Self::Node, 5) | (Self::Function, 11) => Self::Attribute,
            (Self::Graph, 15) | (Self::Attribute, 22 | 23) => Self::SparseTensor,
            (Self::Graph, 5) | (Self::Attribute, 5 | 10) | (Self::SparseTensor, 1 | 2) => {
                Self::Tensor
            }
            (Self::Tensor, 13) => Self::Entry,
            _ => return None,
        })
    }
}

/// The files that the model names, each once.
pub(crate) fn external_files(model: &[u8]) -> Result<BTreeSet<String>, InferError> {
    let mut files = BTreeSet::new();
    let mut note = |location: &str| {
        files.insert(location.to_owned());
        None
    };
    rename(model, Part::Model, 0, &mut note)?;
    Ok(files)
}

/// The model with each file's name replaced by the one that `locations` has for it.
pub(crate) fn relocate(
    model: &[u8],
    locations: &BTreeMap<String, String>,
) -> Result<Vec<u8>, InferError> {
    let renamed = rename(model, Part::Model, 0, &mut |location| locations.get(location).cloned())?;
    Ok(renamed.map_or_else(|| model.to_vec(), |message| message.0))
}

/// Returns `None` if nothing in the message changes, so that inline weights are not copied in vain.
fn rename(
    message: &[u8],
    part: Part,
    depth: usize,
    new_name: &mut dyn FnMut(&str) -> Option<String>,
) -> Result<Option<Message>, InferError> {
    const MAX_DEPTH: usize = 64;
    if depth > MAX_DEPTH {
        return Err(InferError::invalid_model("the model is nested too deeply"));
    }
    if part == Part::Entry {
        let text = |number| field(message, number).map(|it| it.map_or(&[][..], |it| it.contents));
        if text(ENTRY_KEY)? != LOCATION {
            return Ok(None);
        }
        let entry = |name| Message::default().bytes(ENTRY_KEY, LOCATION).bytes(ENTRY_VALUE, name);
        return Ok(new_name(&String::from_utf8_lossy(text(ENTRY_VALUE)?)).map(entry));
    }
    let (mut rest, mut edited) = (message, None::<Message>);
    while let Some(field) = next_field(&mut rest)? {
        let child = part.child(field.number);
        let changed = child.map(|child| rename(field.contents, child, depth + 1, new_name));
        edited = match changed.transpose()?.flatten() {
            Some(changed) => {
                let before = &message[..message.len() - rest.len() - field.raw.len()];
                let so_far = edited.unwrap_or_else(|| Message::default().raw(before));
                Some(so_far.bytes(field.number, changed))
            }
            None => edited.map(|so_far| so_far.raw(field.raw)),
        };
    }
    Ok(edited)
}
