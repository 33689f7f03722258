//! A small checkpoint with random weights for each family of generative models.
//!
//! Attention heads have the sizes of the published models, since CUDA's kernel is chosen by them.

use std::fs;
use std::path::Path;

use rayorch_graphs::{Error, Precision, Weights};
use serde_json::{Map, Value, json};

use super::numbers::Noise;
use crate::Unavailable;

/// The width of every decoder.
pub const WIDTH: u32 = 256;
/// The tokens of every vocabulary, before Whisper's timestamps.
pub const WORDS: u32 = 1024;
const TILE: u32 = 128;
const MEL_BINS: u32 = 80;
const FRAMES: u32 = 150;
const FILE: &str = "model.safetensors";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Llama,
    Qwen2,
    Idefics3,
    Qwen2Vl,
    Qwen25Vl,
    Whisper,
}

impl Family {
    pub const ALL: [Self; 6] =
        [Self::Llama, Self::Qwen2, Self::Idefics3, Self::Qwen2Vl, Self::Qwen25Vl, Self::Whisper];

    pub fn model_type(self) -> &'static str {
        match self {
            Self::Llama => "llama",
            Self::Qwen2 => "qwen2",
            Self::Idefics3 => "idefics3",
            Self::Qwen2Vl => "qwen2_vl",
            Self::Qwen25Vl => "qwen2_5_vl",
            Self::Whisper => "whisper",
        }
    }

    /// The shape of the image or the spectrogram of the sequence with this number, if it has one.
    pub fn media_shape(self, sequence: u32) -> Option<Vec<u32>> {
        match self {
            Self::Llama | Self::Qwen2 => None,
            Self::Idefics3 => Some(vec![1 + sequence % 2, 3, TILE, TILE]),
            // Some of these end inside a window of 112 pixels.
            Self::Qwen2Vl | Self::Qwen25Vl => Some(vec![1, 3, 56 + 28 * sequence, 140]),
            Self::Whisper => Some(vec![1, MEL_BINS, 2 * FRAMES]),
        }
    }

    fn config(self) -> Value {
        let text = |heads: u32| {
            json!({
                "vocab_size": WORDS, "hidden_size": WIDTH, "intermediate_size": 2 * WIDTH,
                "num_hidden_layers": 2, "num_attention_heads": heads, "num_key_value_heads": heads / 2,
            })
        };
        let mut config = match self {
            Self::Llama => text(4),
            Self::Qwen2 => text(2),
            Self::Idefics3 => json!({ "text_config": text(4), "vision_config": {
                "hidden_size": 128, "num_attention_heads": 2, "intermediate_size": 256,
                "num_hidden_layers": 2, "image_size": TILE, "patch_size": 16,
            }}),
            Self::Qwen2Vl => json!({ "text_config": text(2), "vision_config": {
                "embed_dim": 160, "num_heads": 2, "mlp_ratio": 2, "depth": 2,
            }}),
            Self::Qwen25Vl => json!({ "text_config": text(2), "vision_config": {
                "hidden_size": 160, "num_heads": 2, "intermediate_size": 320, "depth": 2,
                "fullatt_block_indexes": [1],
            }}),
            Self::Whisper => json!({
                "vocab_size": WORDS + FRAMES + 1, "d_model": WIDTH, "tie_word_embeddings": false,
                "num_mel_bins": MEL_BINS, "max_source_positions": FRAMES,
                "encoder_layers": 1, "encoder_attention_heads": 4, "encoder_ffn_dim": 2 * WIDTH,
                "decoder_layers": 2, "decoder_attention_heads": 4, "decoder_ffn_dim": 2 * WIDTH,
            }),
        };
        config["model_type"] = self.model_type().into();
        config
    }

    /// Writes `config.json` and the weights, in the type that the family is published in.
    pub fn write(self, folder: &Path) -> Result<(), Unavailable> {
        let config = self.config().to_string();
        let (dtype, element_bytes) = if self == Self::Whisper { ("F32", 4) } else { ("BF16", 2) };
        let shapes = needed_weights(&config, dtype, element_bytes)
            .map_err(|error| Unavailable::new(error.to_string()))?;
        let header = header(&shapes, dtype, element_bytes);
        let mut file = [&(header.len() as u64).to_le_bytes(), header.as_bytes()].concat();
        let mut noise = Noise(self as u64);
        for value in shapes.iter().flat_map(|(name, shape)| values(name, shape, &mut noise)) {
            // A bf16 is the upper half of an f32.
            file.extend_from_slice(&value.to_le_bytes()[4 - element_bytes as usize..]);
        }
        fs::create_dir_all(folder)
            .and_then(|()| fs::write(folder.join("config.json"), config))
            .and_then(|()| fs::write(folder.join(FILE), file))
            .map_err(Unavailable::io("write in", folder))
    }
}

type Shapes = Vec<(String, Vec<u64>)>;

/// Learns the name and shape of each weight from the errors of building the graphs without it, so
/// that there is no second list of them to keep in step.
fn needed_weights(config: &str, dtype: &str, element_bytes: u64) -> Result<Shapes, Error> {
    let mut shapes = Shapes::new();
    loop {
        let mut weights = Weights::default();
        weights.add_file(FILE, header(&shapes, dtype, element_bytes).as_bytes(), u64::MAX)?;
        let built = rayorch_graphs::build(config.as_bytes(), &weights, Precision::F32);
        match (built, shapes.last_mut()) {
            (Ok(_), _) => return Ok(shapes),
            (Err(Error::MissingWeight { name }), _) => shapes.push((name, Vec::new())),
            (Err(Error::WeightShape { expected, .. }), Some((_, shape))) if shape.is_empty() => {
                *shape = expected;
            }
            (Err(error), _) => return Err(error),
        }
    }
}

/// The JSON of a safetensors file, padded as usual so that the data after it is aligned.
fn header(shapes: &Shapes, dtype: &str, element_bytes: u64) -> String {
    let (mut tensors, mut end) = (Map::new(), 0);
    for (name, shape) in shapes {
        let start = end;
        end += shape.iter().product::<u64>() * element_bytes;
        let tensor = json!({ "dtype": dtype, "shape": shape, "data_offsets": [start, end] });
        tensors.insert(name.clone(), tensor);
    }
    let text = Value::Object(tensors).to_string();
    format!("{text:0$}", text.len().next_multiple_of(8))
}

fn values(name: &str, shape: &[u64], noise: &mut Noise) -> Vec<f32> {
    let count = shape.iter().product::<u64>() as usize;
    let is_table = ["embed_tokens", "embed_positions", "position_embedding"];
    match shape {
        _ if name.ends_with("bias") => noise.values(count, 0.1),
        _ if is_table.iter().any(|table| name.contains(table)) => noise.values(count, 0.5),
        [outputs, _, ..] => noise.weights(count, count / *outputs as usize),
        // The scales of a normalization.
        _ => noise.values(count, 0.2).into_iter().map(|value| 1.0 + value).collect(),
    }
}
