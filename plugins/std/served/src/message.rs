//! Writes the body of a chat completion request.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use rayorch_chat::{Part, Request};
use rayorch_raster::Raster;
use rayorch_sdk::Result;
use serde_json::{Map, Value as Json, json};

use crate::config::Config;

const LIMITS: [&str; 2] = ["max_tokens", "max_completion_tokens"];

/// A request's fields, but for the model's name, which depends on the server.
pub struct Body(Map<String, Json>);

impl Body {
    pub fn new(config: &Config, request: &Request) -> Result<Self> {
        let options = &request.options;
        let parts = request.parts.iter().map(part).collect::<Result<Vec<_>>>()?;
        let system = options.system.iter().map(|text| json!({"role": "system", "content": text}));
        let messages = system.chain([json!({"role": "user", "content": parts})]).collect();
        let no_repeats = options.no_repeat_ngram_size;
        let fields = [
            ("messages", Json::Array(messages)),
            ("max_tokens", json!(options.max_tokens)),
            ("temperature", json!(options.temperature)),
            ("top_p", json!(options.top_p)),
            ("top_k", json!(options.top_k)),
            ("seed", json!(options.seed)),
            ("stop", json!(options.stop)),
            ("presence_penalty", json!(options.presence_penalty)),
            ("frequency_penalty", json!(options.frequency_penalty)),
            ("repetition_penalty", json!(options.repetition_penalty)),
            // vLLM hands these to its logits processors, and MinerU has one that reads this key.
            ("vllm_xargs", json!(no_repeats.map(|size| json!({"no_repeat_ngram_size": size})))),
            ("skip_special_tokens", json!(config.chat.special_tokens.then_some(false))),
        ];
        let set = fields.into_iter().filter(|(_, value)| !value.is_null());
        let mut fields: Map<_, _> = set.map(|(name, value)| (name.to_owned(), value)).collect();
        fields.extend(config.extra.clone());
        // An empty string removes a field. TOML has no null and `--set` cannot delete a key, so
        // users have no other way to leave one out.
        fields.retain(|_, value| value != "");
        Ok(Self(fields))
    }

    pub fn write(&mut self, model: &str) -> Result<Vec<u8>> {
        self.0.insert("model".to_owned(), json!(model));
        Ok(serde_json::to_vec(&self.0)?)
    }

    /// Lets the reply run to the model's own length. Returns false if it could already.
    pub fn remove_limit(&mut self) -> bool {
        LIMITS.map(|name| self.0.remove(name)).iter().any(Option::is_some)
    }

    /// Samples at `temperature`, unless the user has removed that field, as some models require.
    pub fn warm(&mut self, config: &Config, temperature: f64) {
        if config.extra.get("temperature").is_none_or(|value| value != "") {
            self.0.insert("temperature".to_owned(), json!(temperature));
        }
        // A narrow `top_k` or `top_p` would keep the reply greedy at any temperature.
        self.0.retain(|name, _| name != "top_k" && name != "top_p");
    }
}

fn part(part: &Part) -> Result<Json> {
    Ok(match part {
        Part::Text(text) => json!({"type": "text", "text": text}),
        Part::File(file) => image(file.format, &file.bytes),
        Part::Pixels(pixels) => image("png", &Raster::read(pixels)?.png()?),
    })
}

fn image(format: &str, file: &[u8]) -> Json {
    let mut url = format!("data:image/{format};base64,");
    STANDARD.encode_string(file, &mut url);
    json!({"type": "image_url", "image_url": {"url": url}})
}
