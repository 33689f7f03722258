//! What a checkpoint says about itself: its sizes, the tokens that end a reply, and how it sees.

use rayorch_decoding::checkpoint::{optional, required, unusable};
use rayorch_sdk::Result;
use rayorch_sdk::nn::Model;
use serde::Deserialize;
use serde_json::Value as Json;

use crate::config::{Config, DEFAULT_MODEL};
use crate::vision::Vision;

pub struct Checkpoint {
    pub model: Model,
    pub hidden_size: usize,
    pub vocabulary: usize,
    /// The most tokens in a prompt and its reply.
    pub context: usize,
    pub end_tokens: Vec<u32>,
    /// The publisher's. Servers and `transformers` apply it even to greedy decoding.
    pub repetition_penalty: Option<f64>,
    /// `None` for a model that takes only text.
    pub vision: Option<Vision>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Generation {
    eos_token_id: Json,
    repetition_penalty: Option<f64>,
}

impl Checkpoint {
    pub fn read(config: &Config) -> Result<Self> {
        // In a config that was written for a server, `model` is that server's name for its model.
        let is_granted = |name: &&str| Model::new(*name).asset("config.json").is_some();
        let name = [config.model.as_str(), DEFAULT_MODEL].into_iter().find(is_granted);
        let model = Model::new(name.unwrap_or(&config.model));

        let json: Json = required(&model, "config.json")?;
        let vision = Vision::read(&model, &json, config.max_image_tokens)?;
        let text =
            |key| [&json["text_config"][key], &json[key]].into_iter().find(|it| !it.is_null());
        let size = |key| {
            let size = text(key).and_then(Json::as_u64).and_then(|size| size.try_into().ok());
            size.ok_or_else(|| unusable(&model, format_args!("its config.json has no `{key}`")))
        };
        let generation: Generation =
            optional(&model, "generation_config.json")?.unwrap_or_default();
        let ends = Some(&generation.eos_token_id).filter(|it| !it.is_null());
        let ends = ends.or_else(|| text("eos_token_id")).unwrap_or(&Json::Null);
        let ends = ends.as_array().map_or(std::slice::from_ref(ends), Vec::as_slice);
        Ok(Self {
            hidden_size: size("hidden_size")?,
            vocabulary: size("vocab_size")?,
            context: size("max_position_embeddings")?,
            end_tokens: ends.iter().filter_map(|it| it.as_u64()?.try_into().ok()).collect(),
            repetition_penalty: generation.repetition_penalty,
            vision,
            model,
        })
    }
}
