//! `std:text`: stages for plain text and Markdown.
//!
//! `chunk` cuts a document into pieces that fit a model, `quality` flags those not worth keeping,
//! and `embed` adds a vector to each. All three take text or a map with a `text` key, and the last
//! two pass a map's other entries through. `join` concatenates a list of texts.

mod chunk;
mod embed;
mod quality;
mod units;

use rayorch_sdk::{Context, Result, Value, stage};
use serde::Deserialize;

#[derive(Deserialize)]
struct Joining {
    separator: Option<String>,
}

/// Leaves out empty parts, and ends with a newline.
#[stage]
fn join(#[config] config: &Joining, mut parts: Vec<&str>) -> String {
    parts.retain(|part| !part.trim().is_empty());
    let text = parts.join(config.separator.as_deref().unwrap_or("\n\n"));
    if text.is_empty() || text.ends_with('\n') { text } else { text + "\n" }
}

/// Text, or the `text` of a map such as a chunk or a row of JSON Lines.
fn text_of(value: &Value) -> Result<&str> {
    let text = value.get("text").unwrap_or(value);
    text.as_str().context(format_args!("expected text or a map with `text`, found {}", text.kind()))
}

/// Sets `key` in a map. A value that is not a map is first wrapped as `{"text": value}`.
fn with_entry(value: Value, key: &str, entry: Value) -> Value {
    let mut entries = match value {
        Value::Map(entries) => entries,
        text => vec![("text".to_owned(), text)],
    };
    entries.retain(|(name, _)| name != key);
    entries.push((key.to_owned(), entry));
    Value::Map(entries)
}

rayorch_sdk::export!(chunk::Chunker, quality::Quality, embed::Embed, join);
