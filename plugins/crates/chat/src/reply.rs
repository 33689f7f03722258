//! Turns a model's text into the stage's output.

use rayorch_sdk::{Result, bail, log};

use crate::{Config, Truncated};

/// Why a model stopped writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// At an end token or a stop string.
    Finished,
    /// At `max_tokens`, or at the model's length.
    Limit,
    /// It was stopped because it repeated itself.
    Repetition,
    /// It ended while it was still reasoning.
    NoAnswer,
}

impl Config {
    /// Applies `truncated` and `unfence`, and removes the model's reasoning. With `special_tokens`
    /// the text is meant for a parser, and is left as it is.
    pub fn reply(&self, text: &str, ending: Ending) -> Result<Option<String>> {
        let problem = match ending {
            Ending::Finished => None,
            Ending::Limit => Some(("was truncated at the token limit", "raise `max_tokens`")),
            Ending::Repetition => Some(("repeated itself", "set `retry_temperatures`")),
            Ending::NoAnswer => Some(("has reasoning but no answer", "set `retry_temperatures`")),
        };
        if let Some((problem, advice)) = problem {
            match self.truncated {
                Truncated::Fail => {
                    bail!("the reply {problem}: {advice}, or set `truncated = \"keep\"`")
                }
                Truncated::Keep => log::warn!("a reply {problem}, and is kept"),
                Truncated::Mark => {
                    log::warn!("a reply {problem}, and is dropped");
                    return Ok(None);
                }
            }
        }
        let text = if self.special_tokens { text } else { answer(text.trim()) };
        Ok(Some(if self.unfence { unfenced(text) } else { text }.to_owned()))
    }
}

/// Removes the `<think>` block that a reasoning model writes before its answer.
fn answer(text: &str) -> &str {
    const OPEN: &str = "<think>";
    const CLOSE: &str = "</think>";
    match (text.starts_with(OPEN), text.split_once(CLOSE)) {
        (true, Some((_, answer))) => answer.trim_start(),
        (true, None) => "",
        // Some chat templates open the block in the prompt, so the reply only closes it. Such
        // models give the tag its own line, which a text that merely mentions it does not.
        (false, Some((thought, answer)))
            if !thought.contains(OPEN)
                && (thought.is_empty() || thought.ends_with('\n'))
                && (answer.is_empty() || answer.starts_with('\n')) =>
        {
            answer.trim_start()
        }
        (false, _) => text,
    }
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

    #[test]
    fn reasoning_is_removed_and_a_mention_of_its_tags_is_not() {
        assert_eq!(answer("<think>Hm.</think>\n\nYes."), "Yes.");
        assert_eq!(answer("Hm.\n</think>\n\nYes."), "Yes.");
        assert_eq!(answer("<think>Hm, and"), "");
        for kept in ["Close it with </think> always.", "Like so:\n<think>\na\n</think>\nb"] {
            assert_eq!(answer(kept), kept);
        }
    }
}
