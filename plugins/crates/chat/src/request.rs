//! Turns a stage's input into the parts of one user message, and the options for its reply.

use rayorch_page::Image;
use rayorch_sdk::{Context, Result, Value, bail, codec};
use serde::de::DeserializeOwned;

use crate::{Config, Options};

#[derive(Clone, Debug)]
pub struct Request {
    /// The config's options under the request's own. `prompt` has been moved to `parts`, and
    /// `system` is never empty.
    pub options: Options,
    /// The prompt comes last, where vision-language models expect it.
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug)]
pub enum Part {
    Text(String),
    File(ImageFile),
    /// Raw pixels, not yet checked against their size. `Raster::read` does that.
    Pixels(Image),
}

#[derive(Clone, Debug)]
pub struct ImageFile {
    /// The subtype of its media type: `png`, `jpeg`, `gif` or `webp`.
    pub format: &'static str,
    pub bytes: Vec<u8>,
}

impl Request {
    /// `content` is text, a map with `text`, an image file, raw pixels, or a list of those. An item
    /// `{"ask": {...}}` in the list overrides the config's [`Options`] for this request.
    pub fn new(config: &Config, content: Value) -> Result<Self> {
        let items = match content {
            Value::List(items) if items.is_empty() => bail!("there is nothing to ask about"),
            Value::List(items) => items,
            item => vec![item],
        };
        let (mut options, mut parts) = (config.options.clone(), Vec::new());
        for item in items {
            match item.get("ask") {
                Some(own @ Value::Map(_)) => {
                    options = typed::<Options>(own).context("in `ask`")?.or(&options);
                }
                _ => parts.push(Part::new(item)?),
            }
        }
        options.check()?;
        // TOML has no null, so an empty string is how a user takes a prompt away.
        options.system.take_if(|text| text.is_empty());
        parts.extend(options.prompt.take().filter(|text| !text.is_empty()).map(Part::Text));
        if parts.is_empty() {
            bail!("there is nothing to ask about");
        }
        Ok(Self { options, parts })
    }

    /// Makes this request sample at `temperature`, after a reply that was cut short.
    pub fn warm(&mut self, temperature: f64) {
        // A narrow `top_k` or `top_p` would keep the reply greedy at any temperature.
        (self.options.top_k, self.options.top_p) = (None, None);
        self.options.temperature = Some(temperature);
    }
}

impl Part {
    fn new(item: Value) -> Result<Self> {
        match item {
            Value::Text(text) => Ok(Self::Text(text)),
            Value::Bytes(file) => ImageFile::new(file).map(Self::File),
            Value::Blob(file) => ImageFile::new(file.read_all()).map(Self::File),
            item if item.get("pixels").is_some() => typed(&item).map(Self::Pixels),
            item => match item.get("text").and_then(Value::as_str) {
                Some(text) => Ok(Self::Text(text.to_owned())),
                None => bail!("expected text, an image or a list of those, found {}", item.kind()),
            },
        }
    }
}

impl ImageFile {
    fn new(bytes: Vec<u8>) -> Result<Self> {
        let format = match bytes[..] {
            [0x89, b'P', b'N', b'G', ..] => "png",
            [0xff, 0xd8, 0xff, ..] => "jpeg",
            [b'G', b'I', b'F', b'8', ..] => "gif",
            [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => "webp",
            _ => bail!("the file is not a PNG, JPEG, GIF or WebP image"),
        };
        Ok(Self { format, bytes })
    }
}

fn typed<T: DeserializeOwned>(value: &Value) -> Result<T> {
    Ok(codec::decode(&codec::encode(value)?)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ask(key: &str, value: Value) -> Value {
        Value::Map(vec![("ask".to_owned(), Value::Map(vec![(key.to_owned(), value)]))])
    }

    #[test]
    fn a_request_overrides_only_the_keys_that_it_has() {
        let options =
            Options { prompt: Some("Why?".into()), max_tokens: Some(9), ..Options::default() };
        let config = Config { options, ..Config::default() };
        let items = vec![ask("prompt", Value::Text("How?".into())), Value::Text("This.".into())];
        let request = Request::new(&config, Value::List(items)).unwrap();
        assert_eq!(format!("{:?}", request.parts), r#"[Text("This."), Text("How?")]"#);
        assert_eq!(request.options.max_tokens, Some(9));
    }

    #[test]
    fn a_bad_override_is_named() {
        for (key, value) in [("max_token", 1), ("max_tokens", 0), ("top_p", 2)] {
            let content =
                Value::List(vec![Value::Text("a".into()), ask(key, Value::Integer(value))]);
            let failure = Request::new(&Config::default(), content).unwrap_err();
            assert!(failure.message().contains(key), "{failure}");
        }
    }
}
