//! One file for each family of models. Defaults for missing options are those of transformers.

mod idefics3;
mod llama;
mod qwen2_5_vl;
mod qwen2_vl;
mod qwen_vision;
mod timestamps;
mod whisper;
mod windows;

use crate::config::Config;
use crate::error::Error;
use crate::model::{Model, Precision};
use crate::onnx::Builder;
use crate::weights::Weights;

pub fn build(config: &Config, weights: &Weights, precision: Precision) -> Result<Model, Error> {
    config.require(config.has("model_type"), "model_type", "the name of an architecture")?;
    let family = match config.text("model_type", "")? {
        "llama" | "qwen2" => llama::build,
        "idefics3" => idefics3::build,
        "qwen2_vl" => qwen2_vl::build,
        "qwen2_5_vl" => qwen2_5_vl::build,
        "whisper" => whisper::build,
        other => return Err(Error::Architecture { name: other.to_owned() }),
    };
    if config.has("quantization_config") {
        return Err(config.unimplemented("quantization_config"));
    }
    family(config, &|| Builder::new(weights, precision))
}

/// Starts an empty graph on the checkpoint's weights.
type NewGraph<'a> = &'a dyn Fn() -> Builder<'a>;
