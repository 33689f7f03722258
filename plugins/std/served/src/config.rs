use rayorch_sdk::{Result, bail};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    pub url: String,
    /// The model's name. If it is not set, the server is asked for its only model.
    pub model: Option<String>,
    /// The environment variable that holds the API key.
    pub key_env: String,
    pub prompt: Option<String>,
    pub system: Option<String>,
    pub max_tokens: Option<u32>,
    temperature: Option<f64>,
    /// More fields for the request.
    extra: Map<String, Json>,
    pub truncated: Truncated,
    /// Takes off a Markdown code fence around the whole reply.
    pub unfence: bool,
    /// The longest wait for one reply.
    pub reply_seconds: u32,
    /// The longest that one request waits, in total, for a server that says it is busy.
    pub busy_seconds: u32,
}

/// What to do with a reply that stopped at the token limit.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Truncated {
    Fail,
    Keep,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            url: String::new(),
            model: None,
            key_env: "OPENAI_API_KEY".to_owned(),
            prompt: None,
            system: None,
            max_tokens: None,
            temperature: None,
            extra: Map::new(),
            truncated: Truncated::Fail,
            unfence: false,
            reply_seconds: 600,
            busy_seconds: 600,
        }
    }
}

impl Config {
    pub fn check(&self) -> Result<()> {
        if self.max_tokens == Some(0) || self.reply_seconds == 0 {
            bail!("`max_tokens` and `reply_seconds` must be above 0");
        }
        match ["model", "messages", "stream"].iter().find(|key| self.extra.contains_key(**key)) {
            Some(key) => bail!("`extra` cannot set `{key}`"),
            None => Ok(()),
        }
    }

    pub fn request(&self, model: &str, messages: Vec<Json>) -> Json {
        let mut request = Map::new();
        request.insert("model".to_owned(), json!(model));
        request.insert("messages".to_owned(), Json::Array(messages));
        request.extend(self.max_tokens.map(|tokens| ("max_tokens".to_owned(), json!(tokens))));
        request.extend(self.temperature.map(|heat| ("temperature".to_owned(), json!(heat))));
        request.extend(self.extra.clone());
        // An empty string removes a field. TOML has no null and `--set` cannot delete a key, so
        // users have no other way to leave one out.
        request.retain(|_, value| value != "");
        Json::Object(request)
    }
}
