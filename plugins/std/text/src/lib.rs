//! `std:text`: cuts text into chunks, judges their quality, embeds them, and joins text.

mod chunk;
mod embed;
mod quality;
mod tokenizer;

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

/// The value as a map, with one more entry.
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
