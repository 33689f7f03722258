//! Turns the stage's input (text, an image file, or a list of those) into chat messages.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use rayorch_sdk::{Result, Value, bail};
use serde_json::{Value as Json, json};

use crate::config::Config;

/// The prompt comes after the content, where vision-language models expect it.
pub fn conversation(config: &Config, content: Value) -> Result<Vec<Json>> {
    let items = match content {
        Value::List(items) if items.is_empty() => bail!("there is nothing to ask about"),
        Value::List(items) => items,
        item => vec![item],
    };
    let items = items.into_iter().chain(config.prompt.clone().map(Value::Text));
    let parts = items.map(part).collect::<Result<Vec<_>>>()?;
    let system = config.system.iter().map(|text| json!({"role": "system", "content": text}));
    Ok(system.chain([json!({"role": "user", "content": parts})]).collect())
}

fn part(item: Value) -> Result<Json> {
    match item {
        Value::Text(text) => Ok(json!({"type": "text", "text": text})),
        Value::Bytes(file) => image(&file),
        Value::Blob(file) => image(&file.read_all()),
        item if item.get("pixels").is_some() => {
            bail!("raw pixels cannot be sent: pass the image through `std:image#encode`")
        }
        item => match item.get("text").and_then(Value::as_str) {
            Some(text) => part(Value::Text(text.to_owned())),
            None => bail!("expected text, an image file or a list of those, found {}", item.kind()),
        },
    }
}

fn image(file: &[u8]) -> Result<Json> {
    let format = match file {
        [0x89, b'P', b'N', b'G', ..] => "png",
        [0xff, 0xd8, 0xff, ..] => "jpeg",
        [b'G', b'I', b'F', b'8', ..] => "gif",
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => "webp",
        _ => bail!("the file is not a PNG, JPEG, GIF or WebP image"),
    };
    let mut url = format!("data:image/{format};base64,");
    STANDARD.encode_string(file, &mut url);
    Ok(json!({"type": "image_url", "image_url": {"url": url}}))
}
