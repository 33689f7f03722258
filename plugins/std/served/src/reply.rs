//! Takes the text from a chat completion. A reply that was refused, filtered or cut short is a
//! failure.

use rayorch_sdk::{Context, Result, bail, log};
use serde::Deserialize;

use crate::config::{Config, Truncated};

#[derive(Deserialize)]
pub struct Completion {
    choices: Vec<Choice>,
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
}

pub fn text(completion: &Completion, config: &Config) -> Result<String> {
    let choice = completion.choices.first().context("the reply has no choices")?;
    if let Some(refusal) = choice.message.refusal.as_ref().filter(|text| !text.is_empty()) {
        bail!("the model refused: {refusal}");
    }
    match choice.finish_reason.as_deref() {
        Some("length") if config.truncated == Truncated::Keep => {
            log::warn!("a reply was truncated at the token limit, and is kept");
        }
        Some("length") => bail!(
            "the reply was truncated at the token limit: raise `max_tokens`, or set \
             `truncated = \"keep\"`"
        ),
        Some("content_filter") => bail!("the server's content filter stopped the reply"),
        Some(reason @ ("abort" | "error")) => {
            let message = format!("the server did not finish the reply (`{reason}`)");
            return Err(rayorch_sdk::Failure::attempt(message));
        }
        _ => {}
    }
    let text = choice.message.content.as_deref().context("the reply has no text")?.trim();
    Ok(if config.unfence { unfenced(text) } else { text }.to_owned())
}

/// Removes a Markdown code fence around the whole reply. A fence that names another language, or
/// that closes early, is part of the answer and stays.
fn unfenced(text: &str) -> &str {
    let Some((opening, rest)) = text.split_once('\n') else { return text };
    let Some(inside) = rest.strip_suffix("```") else { return text };
    let is_wrapper = match opening.trim_end() {
        "```markdown" | "```md" => {
            inside.lines().filter(|line| line.starts_with("```")).count() % 2 == 0
        }
        "```" => !inside.contains("```"),
        _ => false,
    };
    if is_wrapper { inside.trim() } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_fence_around_everything_is_removed() {
        assert_eq!(unfenced("```markdown\n# A\n```c\nx\n```\n```"), "# A\n```c\nx\n```");
        assert_eq!(unfenced("```\nplain\n```"), "plain");
        for kept in ["```python\nx = 1\n```", "```\na\n```\nprose\n```\nb\n```", "prose"] {
            assert_eq!(unfenced(kept), kept);
        }
    }
}
