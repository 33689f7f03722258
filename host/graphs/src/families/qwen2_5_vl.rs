//! Qwen2.5-VL. Its encoder has Llama's kind of layers, and most of them see only a window.

use super::NewGraph;
use super::qwen_vision::{EPSILON, Encoder};
use crate::config::{Config, most};
use crate::error::Error;
use crate::layers::dense::{Activation, Mlp, Norm};
use crate::model::Model;

pub fn build(config: &Config, new_graph: NewGraph) -> Result<Model, Error> {
    let vision = config.section("vision_config")?;
    let width = vision.size("hidden_size", 3584, most::WIDTH)?;
    let mlp = Mlp {
        width,
        inner: vision.size("intermediate_size", 3420, most::WIDTH)?,
        bias: true,
        activation: Activation::read(&vision, "hidden_act", "silu")?,
    };
    let window_pixels = vision.size("window_size", 112, most::PIXELS)?;
    let whole_layers = vision.list("fullatt_block_indexes", &[7, 15, 23, 31], most::LAYERS)?;
    let encoder = Encoder {
        width,
        norm: Norm::Rms { width, epsilon: EPSILON },
        mlp: &|g, x, name| mlp.gated(g, x, name),
        windows: Some((window_pixels, whole_layers)),
    };
    encoder.build(config, new_graph)
}
