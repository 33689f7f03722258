//! The `transcribe` stage.

use rayorch_audio::Sound;
use rayorch_sdk::nn::{Model, Tensor};
use rayorch_sdk::{Result, bail, stage};
use serde::Deserialize;

use crate::listening::Listening;
use crate::transcript::Heard;
use crate::whisper::Whisper;

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    model: String,
    /// A code such as `de`. If it is empty, the model detects each segment's language.
    language: String,
    /// Writes English, whatever is spoken.
    translate: bool,
    /// A reply that repeats itself is decoded again at each of these in turn.
    retry_temperatures: Vec<f32>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            model: "speech".to_owned(),
            language: String::new(),
            translate: false,
            retry_temperatures: vec![0.2, 0.4, 0.6, 0.8, 1.0],
        }
    }
}

pub struct Transcribe {
    config: Config,
    model: Model,
    /// Filled by the first batch, because `check` calls `new` and must not fetch the model.
    whisper: Option<Whisper>,
}

#[stage(batch)]
impl Transcribe {
    fn new(config: Config) -> Result<Self> {
        if !config.retry_temperatures.iter().all(|heat| heat.is_finite() && *heat > 0.0) {
            bail!("each of `retry_temperatures` must be above 0");
        }
        Ok(Self { model: Model::new(&config.model), config, whisper: None })
    }

    fn run(&mut self, segment: Vec<Sound>) -> Result<Vec<Result<Heard>>> {
        let Self { config, model, whisper } = self;
        let language = Some(config.language.as_str()).filter(|code| !code.is_empty());
        let task = if config.translate { "translate" } else { "transcribe" };
        let whisper = match whisper {
            Some(whisper) => whisper,
            None => whisper.insert(Whisper::read(model, language, task)?),
        };
        let listen = |sound| Listening::new(model, whisper, &config.retry_temperatures, sound);
        let watch = Tensor::new(&[1], &[i64::from(whisper.no_speech)])?;
        rayorch_decoding::run(
            model,
            segment.into_iter().map(listen).collect(),
            &[("watch", &watch)],
        )
    }
}
