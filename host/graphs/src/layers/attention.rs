//! Attention in which every token sees every other, as in an encoder.

use super::dense::Linear;
use crate::onnx::Attribute::Int;
use crate::onnx::{Builder, Value};

/// Takes queries of shape sequences, tokens, width. Keys and values have that layout too, or else
/// sequences, heads, tokens, head size. `mask` is i32, and 0 for each key that is to be ignored.
pub fn attend(g: &Builder, [q, k, v]: [Value; 3], heads: i64, mask: Option<Value>) -> Value {
    let mut inputs = vec![q, k, v];
    inputs.extend(mask.into_iter().flat_map(|mask| [g.absent(), mask]));
    g.op_with("com.microsoft.MultiHeadAttention", &inputs, &[Int("num_heads", heads)])
}

/// The shape of self-attention over sequences that all have the same, known length.
#[derive(Debug, Clone, Copy)]
pub struct SelfAttention {
    pub tokens: i64,
    pub width: i64,
    pub heads: i64,
    pub key_bias: bool,
}

impl SelfAttention {
    pub fn apply(self, g: &Builder, x: Value, name: &str) -> Value {
        let Self { tokens, width, heads, key_bias } = self;
        let project = |x, part: &str, bias| {
            Linear { from: width, to: width, bias }.apply(g, x, &format!("{name}.{part}_proj"))
        };
        let qkv = [("q", true), ("k", key_bias), ("v", true)]
            .map(|(part, bias)| g.reshape(project(x, part, bias), &[-1, tokens, width]));
        project(g.reshape(attend(g, qkv, heads, None), &[-1, width]), "out", true)
    }
}
