//! Uses a model's tokenizer and chat template.

use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, stage};
use serde::{Deserialize, Serialize};

#[derive(Deserialize)]
pub struct Request {
    text: String,
    /// How many times the text is repeated.
    times: Option<usize>,
    special_tokens: bool,
    max_tokens: Option<usize>,
}

#[derive(Serialize)]
pub struct Tokens {
    ids: Vec<u32>,
    offsets: Vec<[usize; 2]>,
    /// Without special tokens, and with them.
    decoded: [String; 2],
}

#[stage]
pub fn tokenize(request: Request) -> Result<Tokens> {
    let (model, text) = (Model::new("m"), request.text.repeat(request.times.unwrap_or(1)));
    let encoding = model.encode(&text, request.special_tokens, request.max_tokens)?;
    Ok(Tokens {
        decoded: [model.decode(&encoding.ids, false)?, model.decode(&encoding.ids, true)?],
        offsets: encoding.offsets.iter().map(|bytes| [bytes.start, bytes.end]).collect(),
        ids: encoding.ids,
    })
}

/// A model's name and a token.
#[stage]
pub fn token_id(request: Vec<String>) -> Option<u32> {
    Model::new(&request[0]).token_id(&request[1])
}

#[derive(Serialize)]
pub struct Prompt {
    text: String,
    ids: Vec<u32>,
}

#[stage]
pub fn chat(messages: &str) -> Result<Prompt> {
    let model = Model::new("m");
    let text = model.chat(messages)?;
    Ok(Prompt { ids: model.encode(&text, false, None)?.ids, text })
}
