//! Reads a chat completion.

use rayorch_chat::Ending;
use rayorch_sdk::Failure;
use serde::Deserialize;

use crate::trouble::Trouble;

/// A server reads this many tokens of a prompt in about the time that it takes to write one.
const PROMPT_TOKENS_FOR_ONE: f64 = 20.0;
const BYTES_IN_A_TOKEN: f64 = 4.0;
/// With special tokens kept, some servers include the one that ended the reply.
const END_TOKENS: [&str; 5] =
    ["<|im_end|>", "<|endoftext|>", "<|eot_id|>", "<end_of_utterance>", "<end_of_turn>"];

#[derive(Deserialize)]
pub struct Completion {
    choices: Vec<Choice>,
    usage: Option<Usage>,
}

#[derive(Deserialize)]
struct Choice {
    message: Message,
    finish_reason: Option<String>,
}

#[derive(Deserialize)]
struct Message {
    content: Option<String>,
    refusal: Option<String>,
    // Servers that separate a model's reasoning from its answer use either name.
    reasoning: Option<serde_json::Value>,
    reasoning_content: Option<serde_json::Value>,
}

#[derive(Deserialize)]
struct Usage {
    prompt_tokens: Option<f64>,
    completion_tokens: Option<f64>,
}

pub struct Reply {
    pub text: String,
    pub ending: Ending,
    /// What the reply cost the server, as a number of tokens written.
    pub work: f64,
}

impl Completion {
    pub fn reply(self, special_tokens: bool) -> Result<Reply, Trouble> {
        let refused = |message: &str| Err(Trouble::Refused(Failure::record(message)));
        let Some(Choice { message, finish_reason }) = self.choices.into_iter().next() else {
            return refused("the reply has no choices");
        };
        if let Some(refusal) = message.refusal.as_ref().filter(|text| !text.is_empty()) {
            return refused(&format!("the model refused: {refusal}"));
        }
        let ending = match finish_reason.as_deref() {
            Some("length") => Ending::Limit,
            Some("repetition") => Ending::Repetition,
            Some("content_filter") => {
                return refused("the server's content filter stopped the reply");
            }
            Some(reason @ ("abort" | "error")) => {
                let cause = format!("the server did not finish the reply (`{reason}`)");
                return Err(Trouble::Fault(cause));
            }
            _ if message.only_reasons() => Ending::NoAnswer,
            _ => Ending::Finished,
        };
        // Some servers give null for an empty reply, such as that to a blank page.
        let mut text = message.content.unwrap_or_default();
        if special_tokens {
            let rest = END_TOKENS.iter().find_map(|token| text.strip_suffix(token));
            text.truncate(rest.map_or(text.len(), str::len));
        }
        let usage = self.usage.as_ref();
        let read = usage.and_then(|usage| usage.prompt_tokens).unwrap_or_default();
        let written = usage.and_then(|usage| usage.completion_tokens);
        let written = written.unwrap_or(text.len() as f64 / BYTES_IN_A_TOKEN);
        Ok(Reply { text, ending, work: (written + read / PROMPT_TOKENS_FOR_ONE).max(1.0) })
    }
}

impl Message {
    /// Whether the model never left its reasoning. An empty answer after it is still an answer.
    fn only_reasons(&self) -> bool {
        match &self.content {
            Some(text) => text.trim_start().starts_with("<think>") && !text.contains("</think>"),
            None => [&self.reasoning, &self.reasoning_content]
                .into_iter()
                .any(|thought| thought.as_ref().is_some_and(|thought| thought != "")),
        }
    }
}
