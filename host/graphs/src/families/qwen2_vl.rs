//! Qwen2-VL, and so MinerU2.5. Every layer of its encoder sees the whole image.

use super::NewGraph;
use super::qwen_vision::{EPSILON, Encoder};
use crate::config::{Config, most};
use crate::error::Error;
use crate::layers::dense::{Activation, Mlp, Norm};
use crate::model::Model;

pub fn build(config: &Config, new_graph: NewGraph) -> Result<Model, Error> {
    let vision = config.section("vision_config")?;
    let width = vision.size("embed_dim", 1280, most::WIDTH)?;
    let mlp = Mlp {
        width,
        inner: width * vision.size("mlp_ratio", 4, most::FACTOR)?,
        bias: true,
        activation: Activation::read(&vision, "hidden_act", "quick_gelu")?,
    };
    let encoder = Encoder {
        width,
        norm: Norm::Layer { width, epsilon: EPSILON },
        mlp: &|g, x, name| mlp.plain(g, x, name),
        windows: None,
    };
    encoder.build(config, new_graph)
}
