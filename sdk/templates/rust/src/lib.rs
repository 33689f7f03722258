use rayorch_sdk::stage;
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(default)]
struct Config {
    min_words: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self { min_words: 5 }
    }
}

/// Whether a text is worth keeping.
#[stage]
fn long_enough(#[config] config: &Config, text: &str) -> bool {
    text.split_whitespace().count() >= config.min_words
}

rayorch_sdk::export!(long_enough);
