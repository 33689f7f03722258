//! A model's tokenizer and chat template, which run in the host.

use std::ops::Range;

use super::{IN_HOST, Model, require_host};
use crate::bindings::v0_2::rayorch::stage::tokenizers;
use crate::{Failure, Result};

/// A text as tokens. Each list has one element for each token.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Encoding {
    pub ids: Vec<u32>,
    pub type_ids: Vec<u32>,
    /// The bytes of the text that each token came from; empty for a start or end token.
    pub offsets: Vec<Range<usize>>,
}

/// These use the model's `tokenizer.json`: a checkpoint's own, or one of an ONNX model's `assets`.
/// None of them loads the weights. A model that has no tokenizer stops the run.
impl Model {
    /// With `special_tokens`, adds the start and end tokens that the model expects. With
    /// `max_tokens`, cuts the text so that the result, those included, is no longer.
    pub fn encode(
        &self,
        text: &str,
        special_tokens: bool,
        max_tokens: Option<usize>,
    ) -> Result<Encoding> {
        require_host()?;
        let max_tokens = max_tokens.map(u32::try_from).transpose()?;
        let tokenizers::Encoding { ids, type_ids, offsets } =
            tokenizers::encode(&self.name, text, special_tokens, max_tokens)
                .map_err(|message| self.refusal(&message))?;
        let offsets = offsets.into_iter().map(|(start, end)| start as usize..end as usize);
        Ok(Encoding { ids, type_ids, offsets: offsets.collect() })
    }

    /// With `special_tokens`, the text keeps tokens such as `<|im_end|>`.
    pub fn decode(&self, ids: &[u32], special_tokens: bool) -> Result<String> {
        require_host()?;
        tokenizers::decode(&self.name, ids, special_tokens).map_err(|it| self.refusal(&it))
    }

    /// The id of one whole token, such as `<|im_end|>`.
    pub fn token_id(&self, token: &str) -> Option<u32> {
        IN_HOST.then(|| tokenizers::token_id(&self.name, token))?
    }

    /// Renders a JSON list of messages with the model's chat template, ready for the reply. The
    /// template writes any special tokens, so [encode](Self::encode) the result without adding more.
    pub fn chat(&self, messages: &str) -> Result<String> {
        require_host()?;
        tokenizers::chat(&self.name, messages).map_err(|message| self.refusal(&message))
    }

    fn refusal(&self, message: &str) -> Failure {
        Failure::record(format_args!("model `{}`: {message}", self.name))
    }
}
