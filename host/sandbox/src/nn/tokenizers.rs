//! `rayorch:stage/tokenizers`. A tokenizer or a template that is missing or broken stops the run,
//! as a missing model does. Only what is wrong with the guest's own text comes back to it.

use super::NnView;
use super::errors::NnError;
use super::v0_2::rayorch::stage::tokenizers::{self, Encoding};

/// A trap, a message for the guest, or a value.
type Reply<T> = wasmtime::Result<Result<T, String>>;

fn not_granted<T>(model: &str) -> Reply<T> {
    Ok(Err(NnError::not_granted(model).message))
}

impl tokenizers::Host for NnView<'_> {
    async fn encode(
        &mut self,
        name: String,
        text: String,
        special_tokens: bool,
        max_tokens: Option<u32>,
    ) -> Reply<Encoding> {
        let Ok(model) = self.ctx.granted(&name) else { return not_granted(&name) };
        let tokenizer = self.ctx.wait_for(model.tokenizer()).await?;
        Ok(match tokenizer.encode(&text, special_tokens, max_tokens) {
            Ok(it) => Ok(Encoding { ids: it.ids, type_ids: it.type_ids, offsets: it.offsets }),
            Err(error) => Err(error.message),
        })
    }

    async fn decode(&mut self, name: String, ids: Vec<u32>, special_tokens: bool) -> Reply<String> {
        let Ok(model) = self.ctx.granted(&name) else { return not_granted(&name) };
        let tokenizer = self.ctx.wait_for(model.tokenizer()).await?;
        Ok(tokenizer.decode(&ids, special_tokens).map_err(|error| error.message))
    }

    async fn token_id(&mut self, name: String, token: String) -> wasmtime::Result<Option<u32>> {
        let Ok(model) = self.ctx.granted(&name) else { return Ok(None) };
        Ok(self.ctx.wait_for(model.tokenizer()).await?.token_id(&token))
    }

    async fn chat(&mut self, name: String, messages: String) -> Reply<String> {
        let Ok(model) = self.ctx.granted(&name) else { return not_granted(&name) };
        let template = self.ctx.wait_for(model.chat_template()).await?;
        Ok(template.render(&messages).map_err(|error| error.message))
    }
}
