//! Layers that treat each token alone. `name` is always that of the module in the checkpoint.

use std::ops::Range;

use crate::config::Config;
use crate::error::Error;
use crate::onnx::Attribute::{Float, Int};
use crate::onnx::{Builder, Type, Value};

/// ONNX Runtime folds no constant above 1 GiB, and would convert such a weight again in every call.
/// This many elements take half of that in f32.
const MOST_FOLDED_ELEMENTS: i64 = 1 << 27;
const LARGEST_F16: f32 = 65504.;

#[derive(Debug, Clone, Copy)]
pub enum Activation {
    Silu,
    Gelu,
    GeluTanh,
    QuickGelu,
}

impl Activation {
    pub fn read(config: &Config, key: &str, default: &'static str) -> Result<Self, Error> {
        match config.text(key, default)? {
            "silu" | "swish" => Ok(Self::Silu),
            "gelu" => Ok(Self::Gelu),
            "gelu_pytorch_tanh" | "gelu_new" => Ok(Self::GeluTanh),
            "quick_gelu" => Ok(Self::QuickGelu),
            _ => Err(config.unimplemented(key)),
        }
    }

    pub fn apply(self, g: &Builder, x: Value) -> Value {
        let gated = |alpha| g.op_with("com.microsoft.QuickGelu", &[x], &[Float("alpha", alpha)]);
        match self {
            Self::Silu => gated(1.),
            Self::QuickGelu => gated(1.702),
            Self::Gelu => g.op("com.microsoft.Gelu", &[x]),
            Self::GeluTanh => g.op("com.microsoft.FastGelu", &[x]),
        }
    }
}

/// The shape of a linear layer.
#[derive(Debug, Clone, Copy)]
pub struct Linear {
    pub from: i64,
    pub to: i64,
    pub bias: bool,
}

impl Linear {
    pub fn apply(self, g: &Builder, x: Value, name: &str) -> Value {
        let step = (MOST_FOLDED_ELEMENTS / self.from).max(1);
        let starts = (0..self.to).step_by(step as usize);
        let part = |start: i64| self.apply_part(g, x, name, start..self.to.min(start + step));
        g.concat(&starts.map(part).collect::<Vec<_>>(), 1)
    }

    /// Computes only a range of the outputs.
    pub fn apply_part(self, g: &Builder, x: Value, name: &str, part: Range<i64>) -> Value {
        let weight = g.weight_rows(&format!("{name}.weight"), &[self.to, self.from], part.clone());
        let mut inputs = vec![x, weight];
        inputs.extend(self.bias.then(|| g.weight_rows(&format!("{name}.bias"), &[self.to], part)));
        // Gemm takes the weight as PyTorch lays it out, where MatMul would need it transposed.
        g.op_with("Gemm", &inputs, &[Int("transB", 1)])
    }
}

/// The shape of a feed-forward block.
#[derive(Debug, Clone, Copy)]
pub struct Mlp {
    pub width: i64,
    pub inner: i64,
    pub bias: bool,
    pub activation: Activation,
}

impl Mlp {
    pub fn plain(self, g: &Builder, x: Value, name: &str) -> Value {
        let x = self.activation.apply(g, self.up().apply(g, x, &format!("{name}.fc1")));
        self.down().apply(g, x, &format!("{name}.fc2"))
    }

    pub fn gated(self, g: &Builder, x: Value, name: &str) -> Value {
        let gate = self.activation.apply(g, self.up().apply(g, x, &format!("{name}.gate_proj")));
        let x = g.mul(gate, self.up().apply(g, x, &format!("{name}.up_proj")));
        self.down().apply(g, x, &format!("{name}.down_proj"))
    }

    fn up(self) -> Linear {
        Linear { from: self.width, to: self.inner, bias: self.bias }
    }

    fn down(self) -> Linear {
        Linear { from: self.inner, to: self.width, bias: self.bias }
    }
}

/// The kind and shape of a normalization.
#[derive(Debug, Clone, Copy)]
pub enum Norm {
    Layer { width: i64, epsilon: f32 },
    Rms { width: i64, epsilon: f32 },
}

impl Norm {
    pub fn apply(self, g: &Builder, x: Value, name: &str) -> Value {
        let (Self::Layer { width, epsilon } | Self::Rms { width, epsilon }) = self;
        let weight = |part| g.weight(&format!("{name}.{part}"), &[width]);
        let with = [Float("epsilon", epsilon), Int("axis", -1)];
        match self {
            Self::Layer { .. } => {
                g.op_with("LayerNormalization", &[x, weight("weight"), weight("bias")], &with)
            }
            Self::Rms { .. } => {
                g.op_with("SimplifiedLayerNormalization", &[x, weight("weight")], &with)
            }
        }
    }
}

/// Keeps half-precision activations finite. A few of an encoder's can exceed that range, and one
/// infinity would turn its whole token into NaN at the next normalization.
pub fn saturate(g: &Builder, x: Value) -> Value {
    if g.float() != Type::F16 {
        return x;
    }
    let [least, most] = [-LARGEST_F16, LARGEST_F16].map(|bound| g.cast(g.real(bound), Type::F16));
    g.op("Clip", &[x, least, most])
}

/// The f32 logits of the layer `head`. A model with tied weights may leave that out of its
/// checkpoint, and use its embeddings, `tied`, instead.
pub fn logits(g: &Builder, x: Value, shape: Linear, head: &str, tied: Option<&str>) -> Value {
    let name = tied.filter(|_| !g.has_weight(&format!("{head}.weight"))).unwrap_or(head);
    g.cast(shape.apply(g, x, name), Type::F32)
}
