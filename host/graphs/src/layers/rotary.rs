//! Rotary position embeddings.
//!
//! The graph computes the angles of just the tokens at hand. That needs no table as long as the
//! longest sequence, and lets each pair of channels take its position from a different axis.

use std::f32::consts::TAU;

use crate::config::{Config, most};
use crate::error::Error;
use crate::onnx::Attribute::Int;
use crate::onnx::{Builder, Type, Value};

/// The rotary options of a model.
pub struct Rope<'a> {
    /// The object that holds them.
    pub options: Config<'a>,
    /// For each pair of channels, the angle from one position to the next.
    pub frequencies: Vec<f32>,
}

impl<'a> Rope<'a> {
    /// transformers 5 has all options in `rope_parameters`. Before, they were in `rope_scaling`,
    /// with `rope_theta` beside it.
    pub fn read(config: &Config<'a>, channels: i64, default_theta: f32) -> Result<Self, Error> {
        let section = if config.has("rope_scaling") { "rope_scaling" } else { "rope_parameters" };
        let options = config.section(section)?;
        config.only("partial_rotary_factor", 1)?;
        config.only("rope_interleaved", false)?;
        options.only("partial_rotary_factor", 1)?;
        options.only("mrope_interleaved", false)?;

        let theta =
            options.positive("rope_theta", config.positive("rope_theta", default_theta)?)?;
        let plain =
            (0..channels / 2).map(|pair| 1. / theta.powf((2 * pair) as f32 / channels as f32));
        let key = if options.has("rope_type") { "rope_type" } else { "type" };
        let frequencies = match options.text(key, "default")? {
            "default" | "mrope" | "axial" => plain.collect(),
            "llama3" => plain.map(llama3_scaling(&options)?).collect(),
            _ => return Err(options.unimplemented(key)),
        };
        Ok(Self { options, frequencies })
    }
}

/// Slows the pairs that turn only a few times over the context that the model was first trained on.
fn llama3_scaling(options: &Config) -> Result<impl Fn(f32) -> f32 + use<>, Error> {
    let factor = options.positive("factor", 8.)?;
    let few = options.positive("low_freq_factor", 1.)?;
    let many = options.positive("high_freq_factor", 4.)?;
    options.require(many > few, "high_freq_factor", "above `low_freq_factor`")?;
    let context = options.size("original_max_position_embeddings", 8192, most::TOKENS)? as f32;
    Ok(move |frequency: f32| {
        let turns = context * frequency / TAU;
        let kept = ((turns - few) / (many - few)).clamp(0., 1.);
        (1. - kept) * frequency / factor + kept * frequency
    })
}

/// The rotation of each token in a call.
pub struct Rotation {
    /// Each token's row in `cos` and `sin`, which is simply its own number.
    numbers: Value,
    cos: Value,
    sin: Value,
}

impl Rotation {
    /// `angles` is f32, with a row for each token and a column for each pair of channels.
    pub fn new(g: &Builder, angles: Value) -> Self {
        let [cos, sin] = ["Cos", "Sin"].map(|kind| g.cast(g.op(kind, &[angles]), g.float()));
        Self { numbers: g.reshape(g.count_to(g.size(angles, 0)), &[1, -1]), cos, sin }
    }

    /// From i64 `positions`, with a column for each pair of channels or one for all.
    pub fn at(g: &Builder, positions: Value, frequencies: &[f32]) -> Self {
        Self::new(g, g.mul(g.cast(positions, Type::F32), g.reals(frequencies)))
    }

    /// Rotates queries or keys. The result has the shape 1, tokens, width.
    pub fn apply(&self, g: &Builder, x: Value) -> Value {
        let x = g.op("Unsqueeze", &[x, g.ints(&[0])]);
        let inputs = [x, self.numbers, self.cos, self.sin];
        g.op_with("com.microsoft.RotaryEmbedding", &inputs, &[Int("interleaved", 0)])
    }
}
