//! A `tokenizer.json`, run by the `tokenizers` crate.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Assets, check_length, read};
use crate::{InferError, Unavailable};

const FILE: &str = "tokenizer.json";
const MAX_IDS: usize = 1 << 20;

pub struct Tokenizer(tokenizers::Tokenizer);

/// A text as tokens. Each list has one element for each token.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Encoding {
    pub ids: Vec<u32>,
    pub type_ids: Vec<u32>,
    /// The start and end of the bytes that each token came from.
    pub offsets: Vec<(u32, u32)>,
}

impl Tokenizer {
    pub(crate) fn load(assets: &Assets) -> Result<Self, Unavailable> {
        let text = read(assets, FILE)?.ok_or_else(|| {
            Unavailable::new(format!("it has no {FILE}"))
                .help("put that file beside the model, and for an ONNX model list it in `assets`")
        })?;
        let parse = || {
            let mut tokenizer = tokenizers::Tokenizer::from_bytes(&text)?;
            // The file keeps whatever its author last set, and `transformers` ignores that too.
            tokenizer.with_padding(None).with_truncation(None)?;
            Ok(tokenizer)
        };
        guarded(parse).map(Self).map_err(|it| Unavailable::new(format!("{FILE} is unusable: {it}")))
    }

    /// With `special_tokens`, adds the start and end tokens that the model expects. With
    /// `max_tokens`, drops the end of the text so that the result, those included, is no longer.
    pub fn encode(
        &self,
        text: &str,
        special_tokens: bool,
        max_tokens: Option<u32>,
    ) -> Result<Encoding, InferError> {
        check_length("the text", text)?;
        let whole = guarded(|| self.0.encode(text, special_tokens))?;
        // The mask marks only the tokens that were added, and not any that the text spells out.
        let is_added = whole.get_special_tokens_mask();
        let added = is_added.iter().filter(|&&added| added == 1).count();
        let most = max_tokens.map_or(usize::MAX, |most| most as usize);
        let mut room = most.checked_sub(added).ok_or_else(|| {
            InferError::invalid(format!("{most} tokens leave no room for the {added} special ones"))
        })?;
        let mut kept = Encoding::default();
        let tokens = whole.get_ids().iter().zip(whole.get_type_ids()).zip(whole.get_offsets());
        for (((&id, &type_id), &(start, end)), &added) in tokens.zip(is_added) {
            if added == 0 {
                let Some(left) = room.checked_sub(1) else { continue };
                room = left;
            }
            kept.ids.push(id);
            kept.type_ids.push(type_id);
            kept.offsets.push((start as u32, end as u32));
        }
        Ok(kept)
    }

    /// An id with no token gives no text: a model's table of embeddings is often padded.
    pub fn decode(&self, ids: &[u32], special_tokens: bool) -> Result<String, InferError> {
        if ids.len() > MAX_IDS {
            let problem = format!("{} ids are more than the {MAX_IDS} at one time", ids.len());
            return Err(InferError::invalid(problem));
        }
        guarded(|| self.0.decode(ids, !special_tokens))
    }

    pub fn token_id(&self, token: &str) -> Option<u32> {
        self.0.token_to_id(token)
    }
}

/// The library panics on some malformed files, when it loads them or later.
fn guarded<T>(work: impl FnOnce() -> tokenizers::Result<T>) -> Result<T, InferError> {
    let result = catch_unwind(AssertUnwindSafe(work));
    let result = result.unwrap_or_else(|_| Err("the tokenizer contradicts itself".into()));
    result.map_err(|error| InferError::invalid(error.to_string()))
}
