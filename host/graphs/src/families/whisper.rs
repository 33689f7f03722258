//! Whisper. The encoder ends by computing the keys and values that the decoder attends to, so that
//! no step of the decoder has to.

use super::{NewGraph, timestamps};
use crate::config::{Config, most};
use crate::error::Error;
use crate::layers::attention::{SelfAttention, attend};
use crate::layers::dense::{self, Activation, Linear, Mlp, Norm, saturate};
use crate::layers::sequences::{ROWS, Sequences, keys_and_values, past, present};
use crate::model::{Graph, Model, State};
use crate::onnx::Attribute::Ints;
use crate::onnx::Dim::Fixed;
use crate::onnx::{Builder, Type, Value};

const ENCODER: &str = "model.encoder";
const DECODER: &str = "model.decoder";

pub fn build(config: &Config, new_graph: NewGraph) -> Result<Model, Error> {
    config.only("scale_embedding", false)?;
    let width = config.size("d_model", 384, most::WIDTH)?;
    let heads = config.heads("decoder_attention_heads", 6, width)?;
    let frames = config.size("max_source_positions", 1500, most::TOKENS)?;
    let layers = 0..config.size("decoder_layers", 4, most::LAYERS)?;
    let state = |kind, tokens| {
        let layer =
            |layer| keys_and_values(&format!("{layer}.{kind}"), heads, tokens, width / heads);
        layers.clone().map(layer).collect()
    };
    let whisper = Whisper {
        config,
        width,
        heads,
        frames,
        max_tokens: config.size("max_target_positions", 448, most::TOKENS)?,
        norm: Norm::Layer { width, epsilon: 1e-5 },
        written: state("self", None),
        heard: state("cross", Some(frames)),
    };
    let graphs = vec![whisper.encoder(new_graph())?, whisper.decoder(new_graph())?];
    let state = [whisper.written, whisper.heard].concat().into_flattened();
    Ok(Model { graphs, state, max_tokens: whisper.max_tokens as u64 })
}

struct Whisper<'a> {
    config: &'a Config<'a>,
    width: i64,
    /// The decoder's.
    heads: i64,
    /// The length of the encoder's output.
    frames: i64,
    max_tokens: i64,
    norm: Norm,
    /// For each layer of the decoder, the keys and values of the tokens so far.
    written: Vec<[State; 2]>,
    /// For each layer of the decoder, the keys and values of the audio.
    heard: Vec<[State; 2]>,
}

impl Whisper<'_> {
    fn encoder(&self, g: Builder) -> Result<Graph, Error> {
        let Self { config, width, frames, norm, .. } = *self;
        let bins = config.size("num_mel_bins", 80, most::WIDTH)?;
        let heads = config.heads("encoder_attention_heads", 6, width)?;
        let attention = SelfAttention { tokens: frames, width, heads, key_bias: false };
        let mlp = self.mlp("encoder_ffn_dim")?;

        let features = g.input("features", Type::F32, &[ROWS, Fixed(bins), Fixed(2 * frames)]);
        let mut x = g.cast(features, g.float());
        for (name, channels, stride) in [("conv1", bins, 1), ("conv2", width, 2)] {
            let kernel = g.weight(&format!("{ENCODER}.{name}.weight"), &[width, channels, 3]);
            let inputs = [x, kernel, g.weight(&format!("{ENCODER}.{name}.bias"), &[width])];
            x = g.op_with("Conv", &inputs, &[Ints("pads", &[1, 1]), Ints("strides", &[stride])]);
            x = Activation::Gelu.apply(&g, x);
        }
        let places = g.weight(&format!("{ENCODER}.embed_positions.weight"), &[frames, width]);
        x = g.reshape(g.add(g.transpose(x, &[0, 2, 1]), places), &[-1, width]);
        for layer in 0..config.size("encoder_layers", 4, most::LAYERS)? {
            let name = format!("{ENCODER}.layers.{layer}");
            let y = norm.apply(&g, x, &format!("{name}.self_attn_layer_norm"));
            x = g.add(x, attention.apply(&g, y, &format!("{name}.self_attn")));
            let y = norm.apply(&g, x, &format!("{name}.final_layer_norm"));
            x = saturate(&g, g.add(x, mlp.plain(&g, y, &name)));
        }
        let x = norm.apply(&g, x, &format!("{ENCODER}.layer_norm"));

        for (layer, heard) in self.heard.iter().enumerate() {
            for (part, state) in ["k", "v"].into_iter().zip(heard) {
                let y =
                    self.project(&g, x, &format!("{DECODER}.layers.{layer}.encoder_attn"), part);
                let y = g.reshape(y, &[-1, frames, self.heads, width / self.heads]);
                g.node("Transpose", &[y], &[present(&g, state)], &[Ints("perm", &[0, 2, 1, 3])]);
            }
        }
        g.finish("encoder")
    }

    fn decoder(&self, g: Builder) -> Result<Graph, Error> {
        let Self { config, width, heads, norm, .. } = *self;
        let vocabulary = config.size("vocab_size", 51865, most::VOCABULARY)?;
        let timestamps = self.frames + 1;
        config.require(
            vocabulary > timestamps,
            "vocab_size",
            &format!("above the {timestamps} timestamps"),
        )?;
        let mlp = self.mlp("decoder_ffn_dim")?;

        let rows = Sequences::new(&g);
        let embeddings = format!("{DECODER}.embed_tokens");
        let places = format!("{DECODER}.embed_positions.weight");
        let mut x = g.look_up(&format!("{embeddings}.weight"), [vocabulary, width], rows.ids);
        x = g.add(x, g.look_up(&places, [self.max_tokens, width], rows.places));
        for (layer, (written, heard)) in self.written.iter().zip(&self.heard).enumerate() {
            let name = format!("{DECODER}.layers.{layer}");
            let own = format!("{name}.self_attn");
            let y = norm.apply(&g, x, &format!("{own}_layer_norm"));
            let qkv = ["q", "k", "v"].map(|part| self.project(&g, y, &own, part));
            x = g.add(x, self.project(&g, rows.attend(&g, qkv, heads, written), &own, "out"));

            let cross = format!("{name}.encoder_attn");
            let y = norm.apply(&g, x, &format!("{cross}_layer_norm"));
            let q = rows.by_row(&g, self.project(&g, y, &cross, "q"));
            let y = attend(&g, [q, past(&g, &heard[0]), past(&g, &heard[1])], heads, None);
            x = g.add(x, self.project(&g, g.reshape(y, &[-1, width]), &cross, "out"));

            let y = norm.apply(&g, x, &format!("{name}.final_layer_norm"));
            x = g.add(x, mlp.plain(&g, y, &name));
        }
        let x = norm.apply(&g, rows.last(&g, x), &format!("{DECODER}.layer_norm"));
        let head = Linear { from: width, to: vocabulary, bias: false };
        let tied = config.flag("tie_word_embeddings", true)?.then_some(&*embeddings);
        timestamps::choose(
            &g,
            dense::logits(&g, x, head, "proj_out", tied),
            vocabulary,
            timestamps,
        );
        g.finish("decoder")
    }

    /// One of attention's four projections. That of the keys has no bias.
    fn project(&self, g: &Builder, x: Value, attention: &str, part: &str) -> Value {
        let shape = Linear { from: self.width, to: self.width, bias: part != "k" };
        shape.apply(g, x, &format!("{attention}.{part}_proj"))
    }

    fn mlp(&self, inner: &str) -> Result<Mlp, Error> {
        Ok(Mlp {
            width: self.width,
            inner: self.config.size(inner, 1536, most::WIDTH)?,
            bias: true,
            activation: Activation::read(self.config, "activation_function", "gelu")?,
        })
    }
}
