//! Turns an image into the inputs of a model's vision encoder, as its processor in `transformers` does.

mod idefics3;
mod pixels;
mod qwen;
mod resize;

use image::RgbImage;
use rayorch_decoding::checkpoint::{optional, required, unusable};
use rayorch_sdk::nn::Model;
use rayorch_sdk::{Context, Result, bail};
use serde::Deserialize;
use serde_json::Value as Json;

use self::idefics3::Idefics3;
pub use self::pixels::Pixels;
use self::qwen::Qwen;

pub struct Vision {
    /// The token that stands for an image in a chat template, and its text.
    pub token: u32,
    pub placeholder: String,
    pub pixels: Pixels,
    family: Family,
}

enum Family {
    Idefics3(Idefics3),
    Qwen(Qwen),
}

/// How an image appears in a prompt. A *view* is a picture that the encoder takes: the whole image,
/// resized, or one tile of it.
pub struct Layout {
    /// Replaces the image's placeholder, and has one placeholder for each view.
    pub text: String,
    pub views: usize,
    /// The columns and rows of features that each view becomes.
    pub grid: (usize, usize),
}

impl Vision {
    /// Returns `None` for a model that takes only text.
    pub fn read(model: &Model, config: &Json, max_tokens: Option<u32>) -> Result<Option<Self>> {
        let kind = config["model_type"].as_str().unwrap_or_default();
        let family: fn(&Json, &Json, Option<u32>) -> Result<Family> = match kind {
            "llama" | "qwen2" => return Ok(None),
            "idefics3" => |config, own, cap| Idefics3::new(config, own, cap).map(Family::Idefics3),
            "qwen2_vl" | "qwen2_5_vl" => |_, own, cap| Qwen::new(own, cap).map(Family::Qwen),
            _ => {
                let known = "llama, qwen2, idefics3, qwen2_vl and qwen2_5_vl";
                let reason = format_args!("it is `{kind}`, and `std:generate` runs {known}");
                return Err(unusable(model, reason));
            }
        };
        // Version 5 of `transformers` saves the image processor's settings inside the processor's.
        let outer: Option<Json> = optional(model, "processor_config.json")?;
        let processor = match outer.as_ref().and_then(|outer| outer.get("image_processor")) {
            Some(inner) => inner.clone(),
            None => required(model, "preprocessor_config.json")?,
        };
        let read = || -> Result<Self> {
            let family = family(config, &processor, max_tokens)?;
            let token = u32::deserialize(&config["image_token_id"]).context("`image_token_id`")?;
            let placeholder = model.decode(&[token], true)?;
            if placeholder.chars().count() < 2 {
                bail!("its tokenizer has no image token");
            }
            let defaults = match family {
                Family::Idefics3(_) => idefics3::PIXELS,
                Family::Qwen(_) => qwen::PIXELS,
            };
            Ok(Self { token, placeholder, pixels: defaults.with(&processor)?, family })
        };
        read().map(Some).map_err(|failure| unusable(model, failure))
    }

    /// Whether the decoder takes each token's position on three axes.
    pub fn has_positions(&self) -> bool {
        matches!(self.family, Family::Qwen(_))
    }

    pub fn layout(&self, size: (u32, u32)) -> Result<Layout> {
        match &self.family {
            Family::Idefics3(family) => Ok(family.layout(size, &self.placeholder)),
            Family::Qwen(family) => family.layout(size, &self.placeholder),
        }
    }

    /// The views of the image's [`Layout`], in order. All have one size.
    pub fn views(&self, image: RgbImage) -> Vec<RgbImage> {
        match &self.family {
            Family::Idefics3(family) => family.views(image, self.pixels.filter),
            Family::Qwen(family) => {
                let size = family.resized(image.dimensions());
                vec![self.pixels.filter.resize(image, size)]
            }
        }
    }
}
