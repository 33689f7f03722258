//! The config keys that both `ask` stages have.

use rayorch_sdk::{Result, bail};
use serde::{Deserialize, Serialize};

/// The shared part of a stage's config. See [`config!`](crate::config!).
#[derive(Clone, Debug, Default)]
pub struct Config {
    /// What a request uses unless it has options of its own.
    pub options: Options,
    /// A reply that was cut short is asked for again at each of these temperatures in turn.
    pub retry_temperatures: Vec<f64>,
    pub truncated: Truncated,
    /// Takes off a Markdown code fence around the whole reply.
    pub unfence: bool,
    /// Keeps special tokens in the reply, except the one that ends it.
    pub special_tokens: bool,
}

/// The keys that one request may override. The names are those of OpenAI's and vLLM's requests.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub prompt: Option<String>,
    pub system: Option<String>,
    pub max_tokens: Option<u32>,
    pub temperature: Option<f64>,
    pub top_p: Option<f64>,
    pub top_k: Option<u32>,
    pub seed: Option<u64>,
    pub stop: Option<Vec<String>>,
    // The last four discourage a model from repeating itself. A stage that cannot apply them may
    // end a reply that repeats instead.
    pub presence_penalty: Option<f64>,
    pub frequency_penalty: Option<f64>,
    pub repetition_penalty: Option<f64>,
    pub no_repeat_ngram_size: Option<u32>,
}

/// What to do with a reply that hit the token limit or repeated itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Truncated {
    #[default]
    Fail,
    Keep,
    /// Returns null, so that the flow can fall back on something else.
    Mark,
}

impl Config {
    pub fn check(&self) -> Result<()> {
        if !self.retry_temperatures.iter().all(|heat| heat.is_finite() && *heat > 0.0) {
            bail!("each of `retry_temperatures` must be above 0");
        }
        self.options.check()
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        if self.max_tokens == Some(0) {
            bail!("`max_tokens` must be above 0");
        }
        if self.temperature.is_some_and(|heat| !(heat.is_finite() && heat >= 0.0)) {
            bail!("`temperature` must be 0 or more");
        }
        if self.top_p.is_some_and(|share| !(share > 0.0 && share <= 1.0)) {
            bail!("`top_p` must be above 0 and at most 1");
        }
        if self.stop.iter().flatten().any(String::is_empty) {
            bail!("`stop` cannot hold an empty string");
        }
        Ok(())
    }

    /// Takes each option that is not set from `defaults`.
    pub(crate) fn or(self, defaults: &Self) -> Self {
        Self {
            prompt: self.prompt.or_else(|| defaults.prompt.clone()),
            system: self.system.or_else(|| defaults.system.clone()),
            max_tokens: self.max_tokens.or(defaults.max_tokens),
            temperature: self.temperature.or(defaults.temperature),
            top_p: self.top_p.or(defaults.top_p),
            top_k: self.top_k.or(defaults.top_k),
            seed: self.seed.or(defaults.seed),
            stop: self.stop.or_else(|| defaults.stop.clone()),
            presence_penalty: self.presence_penalty.or(defaults.presence_penalty),
            frequency_penalty: self.frequency_penalty.or(defaults.frequency_penalty),
            repetition_penalty: self.repetition_penalty.or(defaults.repetition_penalty),
            no_repeat_ngram_size: self.no_repeat_ngram_size.or(defaults.no_repeat_ngram_size),
        }
    }
}

/// Declares a stage's config: the given fields with their defaults, and a field `chat` that holds
/// the shared keys as a [`Config`]. Call [`Config::check`] on it when the stage starts.
///
/// `#[serde(flatten)]` would be shorter, but it hides a misspelt key from the SDK.
#[macro_export]
macro_rules! config {
    (
        $(#[$doc:meta])*
        $visibility:vis struct $name:ident {
            $($(#[$field_doc:meta])* $access:vis $field:ident: $type:ty = $default:expr),* $(,)?
        }
    ) => {
        $(#[$doc])*
        $visibility struct $name {
            pub chat: $crate::Config,
            $($(#[$field_doc])* $access $field: $type,)*
        }

        impl<'de> ::serde::Deserialize<'de> for $name {
            fn deserialize<D>(table: D) -> ::std::result::Result<Self, D::Error>
            where
                D: ::serde::Deserializer<'de>,
            {
                #[derive(::serde::Deserialize)]
                struct Keys {
                    $($field: Option<$type>,)*
                    prompt: Option<String>,
                    system: Option<String>,
                    max_tokens: Option<u32>,
                    temperature: Option<f64>,
                    top_p: Option<f64>,
                    top_k: Option<u32>,
                    seed: Option<u64>,
                    stop: Option<Vec<String>>,
                    presence_penalty: Option<f64>,
                    frequency_penalty: Option<f64>,
                    repetition_penalty: Option<f64>,
                    no_repeat_ngram_size: Option<u32>,
                    retry_temperatures: Option<Vec<f64>>,
                    truncated: Option<$crate::Truncated>,
                    unfence: Option<bool>,
                    special_tokens: Option<bool>,
                }

                let keys = <Keys as ::serde::Deserialize>::deserialize(table)?;
                let options = $crate::Options {
                    prompt: keys.prompt,
                    system: keys.system,
                    max_tokens: keys.max_tokens,
                    temperature: keys.temperature,
                    top_p: keys.top_p,
                    top_k: keys.top_k,
                    seed: keys.seed,
                    stop: keys.stop,
                    presence_penalty: keys.presence_penalty,
                    frequency_penalty: keys.frequency_penalty,
                    repetition_penalty: keys.repetition_penalty,
                    no_repeat_ngram_size: keys.no_repeat_ngram_size,
                };
                let chat = $crate::Config {
                    options,
                    retry_temperatures: keys.retry_temperatures.unwrap_or_default(),
                    truncated: keys.truncated.unwrap_or_default(),
                    unfence: keys.unfence.unwrap_or_default(),
                    special_tokens: keys.special_tokens.unwrap_or_default(),
                };
                Ok(Self { chat, $($field: keys.$field.unwrap_or_else(|| $default),)* })
            }
        }
    };
}
