//! What a Whisper checkpoint says about itself: its sizes and its control tokens.

use std::collections::BTreeMap;
use std::ops::Range;

use rayorch_decoding::checkpoint::{required, unusable};
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Result, bail};
use serde::Deserialize;

use crate::mel::{self, Mel};
use crate::timestamps::Grammar;

/// The encoder halves the frames, and there is a timestamp for each position that is left.
const FRAMES_IN_A_TICK: usize = 2;
pub const TICK_SECONDS: f64 = (FRAMES_IN_A_TICK * mel::HOP) as f64 / mel::RATE as f64;

#[derive(Deserialize)]
struct Kind {
    model_type: String,
}

#[derive(Deserialize)]
struct Sizes {
    num_mel_bins: usize,
    max_source_positions: u16,
    max_target_positions: usize,
    vocab_size: u32,
}

#[derive(Deserialize)]
struct Generation {
    decoder_start_token_id: u32,
    eos_token_id: u32,
    max_initial_timestamp_index: Option<u16>,
    is_multilingual: Option<bool>,
    #[serde(default)]
    lang_to_id: BTreeMap<String, u32>,
    #[serde(default)]
    task_to_id: BTreeMap<String, u32>,
    suppress_tokens: Option<Vec<u32>>,
    begin_suppress_tokens: Option<Vec<u32>>,
}

pub struct Whisper {
    pub mel: Mel,
    pub grammar: Grammar,
    /// The most audio that the model takes at once.
    pub seconds: f64,
    /// The most tokens in a prompt and its reply.
    pub room: usize,
    /// The tokens before the reply: the start, and unless the model knows only English, the language
    /// and the task. The language is `None` if the model is to detect it.
    pub prompt: Vec<Option<u32>>,
    pub no_speech: u32,
    /// Tokens that a reply never has, and those that it does not begin with.
    pub suppressed: Vec<u32>,
    pub suppressed_at_first: Vec<u32>,
    /// Each language's code, by its token.
    languages: BTreeMap<u32, String>,
}

impl Whisper {
    pub fn read(model: &Model, language: Option<&str>, task: &str) -> Result<Self> {
        let Kind { model_type } = required(model, "config.json")?;
        if model_type != "whisper" {
            return Err(unusable(model, format_args!("it is `{model_type}`, not `whisper`")));
        }
        let sizes: Sizes = required(model, "config.json")?;
        let generation: Generation = required(model, "generation_config.json")?;
        let ticks = sizes.max_source_positions;
        let first_timestamp = sizes.vocab_size.saturating_sub(u32::from(ticks) + 1);
        if ticks == 0 || first_timestamp < generation.eos_token_id.saturating_add(3) {
            return Err(unusable(model, "its vocabulary has no room for timestamps"));
        }

        let code = |name: &str| name.trim_matches(['<', '|', '>']).to_owned();
        let languages = generation.lang_to_id.iter().map(|(name, &token)| (token, code(name)));
        let languages = languages.filter(|_| generation.is_multilingual != Some(false)).collect();
        let prompt = prompt(&generation, &languages, language, task);
        Ok(Self {
            mel: Mel::new(sizes.num_mel_bins, FRAMES_IN_A_TICK * usize::from(ticks)),
            grammar: Grammar {
                end: generation.eos_token_id,
                timestamps: first_timestamp..sizes.vocab_size,
                latest_first_tick: generation.max_initial_timestamp_index.unwrap_or(ticks).into(),
            },
            seconds: f64::from(ticks) * TICK_SECONDS,
            room: sizes.max_target_positions,
            prompt: prompt.map_err(|reason| unusable(model, reason))?,
            // Its name differs between checkpoints, but it is always before `<|notimestamps|>`.
            no_speech: first_timestamp - 2,
            suppressed: generation.suppress_tokens.unwrap_or_default(),
            suppressed_at_first: generation.begin_suppress_tokens.unwrap_or_default(),
            languages,
        })
    }

    pub fn language_tokens(&self) -> Range<u32> {
        let mut tokens = self.languages.keys();
        let first = tokens.next().copied().unwrap_or(0);
        first..tokens.next_back().unwrap_or(&first) + 1
    }

    /// The code of the language that `prompt` names.
    pub fn language(&self, prompt: &[Option<u32>]) -> &str {
        let token = prompt.get(1).copied().flatten();
        token.and_then(|token| self.languages.get(&token)).map_or("en", String::as_str)
    }
}

fn prompt(
    generation: &Generation,
    languages: &BTreeMap<u32, String>,
    language: Option<&str>,
    task: &str,
) -> Result<Vec<Option<u32>>> {
    let start = Some(generation.decoder_start_token_id);
    if languages.is_empty() {
        if generation.is_multilingual != Some(false) {
            bail!("its generation_config.json has no `lang_to_id`");
        }
        if let Some(other) = language.filter(|&language| language != "en") {
            bail!("it knows only English, and `language` is `{other}`");
        }
        return Ok(vec![start]);
    }
    let token = languages.iter().find(|(_, code)| Some(code.as_str()) == language);
    if let (Some(language), None) = (language, token) {
        let codes: Vec<_> = languages.values().map(String::as_str).collect();
        bail!("it has no language `{language}`, only: {}", codes.join(", "));
    }
    let Some(&task) = generation.task_to_id.get(task) else {
        bail!("it cannot {task}");
    };
    Ok(vec![start, token.map(|(&token, _)| token), Some(task)])
}
