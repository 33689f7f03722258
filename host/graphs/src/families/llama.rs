//! Llama's decoder and Qwen2's, which differ only in their biases. The vision-language families
//! use them too.

use super::NewGraph;
use crate::config::{Config, most};
use crate::error::Error;
use crate::layers::choice;
use crate::layers::dense::{self, Activation, Linear, Mlp, Norm};
use crate::layers::rotary::{Rope, Rotation};
use crate::layers::sequences::{ROWS, Sequences, TOKENS, keys_and_values};
use crate::model::{Graph, Model, State};
use crate::onnx::Dim::{Fixed, Free};
use crate::onnx::{Builder, Type, Value};

pub fn build(config: &Config, new_graph: NewGraph) -> Result<Model, Error> {
    Decoder::read(config, Kind::read(config)?)?.build(new_graph(), "model", None)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Llama,
    Qwen2,
    /// Qwen2 with positions on three axes.
    Qwen2Vl,
}

impl Kind {
    pub fn read(config: &Config) -> Result<Self, Error> {
        match config.text("model_type", "llama")? {
            "llama" => Ok(Self::Llama),
            "qwen2" => Ok(Self::Qwen2),
            _ => Err(config.unimplemented("model_type")),
        }
    }
}

pub struct Decoder {
    pub width: i64,
    pub is_tied: bool,
    vocabulary: i64,
    layers: i64,
    heads: i64,
    kv_heads: i64,
    head_size: i64,
    max_tokens: i64,
    qkv_bias: bool,
    out_bias: bool,
    norm: Norm,
    mlp: Mlp,
    frequencies: Vec<f32>,
    /// If positions have three axes, the one that each pair of channels follows.
    axes: Option<Vec<i64>>,
}

impl Decoder {
    pub fn read(config: &Config, kind: Kind) -> Result<Self, Error> {
        config.only("use_sliding_window", false)?;
        config.only("layer_types", "full_attention")?;
        let is_llama = kind == Kind::Llama;
        let (theta, epsilon) = if kind == Kind::Qwen2Vl { (1e6, 1e-5) } else { (1e4, 1e-6) };
        let context = if is_llama { 2048 } else { 32768 };

        let width = config.size("hidden_size", 4096, most::WIDTH)?;
        let heads = config.size("num_attention_heads", 32, most::HEADS)?;
        let kv_heads = config.size("num_key_value_heads", heads, most::HEADS)?;
        let divisor = "a divisor of `num_attention_heads`";
        config.require(heads % kv_heads == 0, "num_key_value_heads", divisor)?;
        let head_size = match config.has("head_dim") {
            true => config.size("head_dim", 0, most::HEAD_SIZE)?,
            false => width / config.heads("num_attention_heads", heads, width)?,
        };
        config.check_head_size("head_dim", head_size)?;
        let rope = Rope::read(config, head_size, theta)?;
        let out_bias = is_llama && config.flag("attention_bias", false)?;
        Ok(Self {
            width,
            is_tied: config.flag("tie_word_embeddings", false)?,
            vocabulary: config.size("vocab_size", 32000, most::VOCABULARY)?,
            layers: config.size("num_hidden_layers", 32, most::LAYERS)?,
            heads,
            kv_heads,
            head_size,
            max_tokens: config.size("max_position_embeddings", context, most::TOKENS)?,
            qkv_bias: out_bias || !is_llama,
            out_bias,
            norm: Norm::Rms { width, epsilon: config.positive("rms_norm_eps", epsilon)? },
            mlp: Mlp {
                width,
                inner: config.size("intermediate_size", 11008, most::WIDTH)?,
                bias: is_llama && config.flag("mlp_bias", false)?,
                activation: Activation::read(config, "hidden_act", "silu")?,
            },
            axes: (kind == Kind::Qwen2Vl).then(|| axes(&rope)).transpose()?,
            frequencies: rope.frequencies,
        })
    }

    /// `name` is the decoder's module in the checkpoint.
    pub fn build(&self, g: Builder, name: &str, vision: Option<Graph>) -> Result<Model, Error> {
        let rows = Sequences::new(&g);
        let rotation = self.rotation(&g, &rows);
        let embeddings = format!("{name}.embed_tokens");
        let mut x = self.embed(&g, rows.ids, &embeddings, vision.is_some());
        let mut state = Vec::new();
        for layer in 0..self.layers {
            let name = format!("{name}.layers.{layer}");
            let own = keys_and_values(&layer.to_string(), self.kv_heads, None, self.head_size);
            let y = self.norm.apply(&g, x, &format!("{name}.input_layernorm"));
            x = g.add(x, self.attention(&g, y, &name, &rows, &rotation, &own));
            let y = self.norm.apply(&g, x, &format!("{name}.post_attention_layernorm"));
            x = g.add(x, self.mlp.gated(&g, y, &format!("{name}.mlp")));
            state.extend(own);
        }
        let x = self.norm.apply(&g, rows.last(&g, x), &format!("{name}.norm"));
        let head = Linear { from: self.width, to: self.vocabulary, bias: false };
        let logits = dense::logits(&g, x, head, "lm_head", self.is_tied.then_some(&embeddings));
        choice::choose(&g, choice::adjust(&g, logits, self.vocabulary), self.vocabulary);
        let graphs = vision.into_iter().chain([g.finish("decoder")?]).collect();
        Ok(Model { graphs, state, max_tokens: self.max_tokens as u64 })
    }

    fn embed(&self, g: &Builder, ids: Value, name: &str, has_images: bool) -> Value {
        let words = |ids| g.look_up(&format!("{name}.weight"), [self.vocabulary, self.width], ids);
        if !has_images {
            return words(ids);
        }
        let features = g.input("features", Type::F32, &[Free("features"), Fixed(self.width)]);
        let or_first = |index| g.clamp(index, 0, i64::MAX);
        let features = g.cast(g.gather(features, or_first(g.sub(g.int(-1), ids)), 0), g.float());
        let is_feature = g.op("Less", &[g.reshape(ids, &[-1, 1]), g.int(0)]);
        g.op("Where", &[is_feature, features, words(or_first(ids))])
    }

    fn rotation(&self, g: &Builder, rows: &Sequences) -> Rotation {
        let positions = match &self.axes {
            None => g.reshape(rows.places, &[-1, 1]),
            Some(axes) => {
                let positions = g.input("positions", Type::I64, &[ROWS, TOKENS, Fixed(3)]);
                g.gather(g.reshape(positions, &[-1, 3]), g.ints(axes), 1)
            }
        };
        Rotation::at(g, positions, &self.frequencies)
    }

    fn attention(
        &self,
        g: &Builder,
        x: Value,
        layer: &str,
        rows: &Sequences,
        rotation: &Rotation,
        state: &[State; 2],
    ) -> Value {
        let [q, k, v] =
            [("q", self.heads), ("k", self.kv_heads), ("v", self.kv_heads)].map(|(part, heads)| {
                let shape =
                    Linear { from: self.width, to: heads * self.head_size, bias: self.qkv_bias };
                shape.apply(g, x, &format!("{layer}.self_attn.{part}_proj"))
            });
        let x = rows.attend(g, [rotation.apply(g, q), rotation.apply(g, k), v], self.heads, state);
        let out = Linear { from: self.heads * self.head_size, to: self.width, bias: self.out_bias };
        out.apply(g, x, &format!("{layer}.self_attn.o_proj"))
    }
}

/// `mrope_section` says how many pairs of channels follow time, the row and the column.
fn axes(rope: &Rope) -> Result<Vec<i64>, Error> {
    let pairs = rope.frequencies.len() as i64;
    let sections = rope.options.list("mrope_section", &[16, 24, 24], most::HEAD_SIZE)?;
    let fits = sections.len() == 3 && sections.iter().sum::<i64>() == pairs;
    rope.options.require(
        fits,
        "mrope_section",
        &format!("three numbers that add up to {pairs}"),
    )?;
    Ok((0..).zip(sections).flat_map(|(axis, count)| vec![axis; count as usize]).collect())
}
