//! Chooses the next token inside the graph, so that logits never leave their device.
//!
//! Logits are f32, with a row for each sequence. Indices that come from the guest are clamped,
//! because CUDA's kernels do not check them.

use super::sequences::ROWS;
use crate::onnx::Attribute::Int;
use crate::onnx::Dim::{Fixed, Free};
use crate::onnx::{Builder, Type, Value};

/// Keeps the division by the temperature finite.
const LEAST_TEMPERATURE: f32 = 1e-6;

/// Applies the inputs `adjust_ids`, `adjust_penalty` and `adjust_bias`.
pub fn adjust(g: &Builder, logits: Value, vocabulary: i64) -> Value {
    let input = |name, element| g.input(name, element, &[ROWS, Free("adjusted")]);
    let ids = g.clamp(input("adjust_ids", Type::I64), 0, vocabulary - 1);
    let (penalty, bias) = (input("adjust_penalty", Type::F32), input("adjust_bias", Type::F32));
    let old = g.pick(logits, ids);
    let is_negative = g.op("Less", &[old, g.real(0.)]);
    let new = g.op("Where", &[is_negative, g.mul(old, penalty), g.div(old, penalty)]);
    g.op_with("ScatterElements", &[logits, ids, g.add(new, bias)], &[Int("axis", 1)])
}

/// Samples by the inputs `top_k`, `temperature`, `top_p` and `uniform`. Gives the output `next`,
/// and returns it as a column.
pub fn choose(g: &Builder, logits: Value, vocabulary: i64) -> Value {
    let top_k = g.clamp(g.input("top_k", Type::I64, &[Fixed(1)]), 1, vocabulary);
    let [temperature, top_p, uniform] = ["temperature", "top_p", "uniform"]
        .map(|name| g.reshape(g.input(name, Type::F32, &[ROWS]), &[-1, 1]));
    let holds = |kind, a, b| g.cast(g.op(kind, &[a, b]), Type::F32);

    let (best, candidates) = (g.fresh("best"), g.fresh("candidates"));
    g.node("TopK", &[logits, top_k], &[best, candidates], &[]);
    let scaled = g.div(best, g.op("Max", &[temperature, g.real(LEAST_TEMPERATURE)]));
    let chances = g.op("Softmax", &[scaled]);

    // The candidates lie side by side on a line, best first, each as long as its chance.
    let starts = g.op_with("CumSum", &[chances, g.int(1)], &[Int("exclusive", 1)]);
    let kept = g.mul(holds("Less", starts, top_p), holds("Greater", chances, g.real(0.)));
    let uniform = g.mul(uniform, holds("Greater", temperature, g.real(0.)));
    let point = g.mul(uniform, g.row_sums(g.mul(chances, kept)));
    let reached = g.row_sums(g.mul(kept, holds("LessOrEqual", starts, point)));
    let place = g.clamp(g.sub(g.cast(reached, Type::I64), g.int(1)), 0, vocabulary);

    let next = g.pick(candidates, place);
    g.give(g.reshape(next, &[-1]), "next", Type::I64, &[ROWS]);
    next
}
