//! Idefics3 and SmolVLM: a SigLIP encoder over square tiles, in front of a Llama decoder.

use super::NewGraph;
use super::llama::{Decoder, Kind};
use crate::config::{Config, most};
use crate::error::Error;
use crate::layers::attention::SelfAttention;
use crate::layers::dense::{Activation, Linear, Mlp, Norm, saturate};
use crate::model::{Graph, Model};
use crate::onnx::Attribute::Ints;
use crate::onnx::Dim::{Fixed, Free};
use crate::onnx::{Builder, Type};

const VISION: &str = "model.vision_model";

pub fn build(config: &Config, new_graph: NewGraph) -> Result<Model, Error> {
    let text = config.section("text_config")?;
    let mut decoder = Decoder::read(&text, Kind::read(&text)?)?;
    decoder.is_tied |= config.flag("tie_word_embeddings", false)?;
    let vision = vision(new_graph(), config, decoder.width)?;
    decoder.build(new_graph(), "model.text_model", Some(vision))
}

fn vision(g: Builder, model: &Config, text_width: i64) -> Result<Graph, Error> {
    let config = model.section("vision_config")?;
    config.only("num_channels", 3)?;
    let width = config.size("hidden_size", 1152, most::WIDTH)?;
    let heads = config.heads("num_attention_heads", 16, width)?;
    let tile = config.size("image_size", 224, most::PIXELS)?;
    let patch = config.size("patch_size", 32, most::PIXELS)?;
    config.require(patch <= tile, "patch_size", "at most `image_size`")?;
    let side = tile / patch;
    let merge = model.size("scale_factor", 2, most::FACTOR)?;
    let divisor = format!("a divisor of the {side} patches along a tile");
    model.require(side % merge == 0, "scale_factor", &divisor)?;
    let norm = Norm::Layer { width, epsilon: config.positive("layer_norm_eps", 1e-6)? };
    let attention = SelfAttention { tokens: side * side, width, heads, key_bias: true };
    let mlp = Mlp {
        width,
        inner: config.size("intermediate_size", 3072, most::WIDTH)?,
        bias: true,
        activation: Activation::read(&config, "hidden_act", "gelu_pytorch_tanh")?,
    };

    let pixels = g.input("pixels", Type::F32, &[Free("tiles"), Fixed(3), Fixed(tile), Fixed(tile)]);
    let weight = |name, shape: &[i64]| g.weight(&format!("{VISION}.embeddings.{name}"), shape);
    let kernel = weight("patch_embedding.weight", &[width, 3, patch, patch]);
    let inputs = [g.cast(pixels, g.float()), kernel, weight("patch_embedding.bias", &[width])];
    let x = g.op_with("Conv", &inputs, &[Ints("strides", &[patch, patch])]);
    let x = g.transpose(g.reshape(x, &[0, width, -1]), &[0, 2, 1]);
    let x = g.add(x, weight("position_embedding.weight", &[side * side, width]));
    let mut x = g.reshape(x, &[-1, width]);
    for layer in 0..config.size("num_hidden_layers", 12, most::LAYERS)? {
        let name = format!("{VISION}.encoder.layers.{layer}");
        let y = norm.apply(&g, x, &format!("{name}.layer_norm1"));
        x = g.add(x, attention.apply(&g, y, &format!("{name}.self_attn")));
        let y = norm.apply(&g, x, &format!("{name}.layer_norm2"));
        x = saturate(&g, g.add(x, mlp.plain(&g, y, &format!("{name}.mlp"))));
    }
    let x = norm.apply(&g, x, &format!("{VISION}.post_layernorm"));

    // Each square of `merge` by `merge` patches becomes one feature.
    let x = g.transpose(g.reshape(x, &[-1, merge, side / merge, merge * width]), &[0, 2, 1, 3]);
    let connector = Linear { from: merge * merge * width, to: text_width, bias: false };
    let x = g.reshape(x, &[-1, connector.from]);
    let x = connector.apply(&g, x, "model.connector.modality_projection.proj");
    g.give(g.cast(x, Type::F32), "features", Type::F32, &[Free("features"), Fixed(text_width)]);
    g.finish("vision")
}
