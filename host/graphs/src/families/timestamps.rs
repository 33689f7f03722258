//! Whisper's choice of the next token, in which timestamps compete with text as a group.

use crate::layers::choice;
use crate::layers::sequences::ROWS;
use crate::onnx::Attribute::Ints;
use crate::onnx::Dim::Fixed;
use crate::onnx::{Builder, Type, Value};

/// Far above any logit. It is a power of two, so that multiplying a token id by it is exact.
const FAR: f32 = (1u64 << 40) as f32;

/// The last `timestamps` tokens of the vocabulary are the timestamps.
pub fn choose(g: &Builder, logits: Value, vocabulary: i64, timestamps: i64) {
    let watch = g.clamp(g.input("watch", Type::I64, &[Fixed(1)]), 0, vocabulary - 1);
    let watched = g.gather(g.op("Softmax", &[logits]), watch, 1);
    g.give(g.reshape(watched, &[-1]), "watched", Type::F32, &[ROWS]);

    let words = vocabulary - timestamps;
    let [text, times] = g.split(choice::adjust(g, logits, vocabulary), [words, timestamps]);
    let allowed = g.cast(g.input("allowed", Type::I64, &[ROWS, Fixed(4)]), Type::F32);
    let [text_start, text_end, times_start, times_end] =
        g.split(g.mul(allowed, g.real(FAR)), [1; 4]);
    let text = within(g, text, [0, words], text_start, text_end);
    let times = within(g, times, [words, vocabulary], times_start, times_end);

    let best_text = g.op_with("ReduceMax", &[text], &[Ints("axes", &[1])]);
    let odds = g.row_sums(g.op("Exp", &[g.op("Min", &[g.sub(times, best_text), g.real(1.)])]));
    let handicap = g.mul(g.cast(g.op("Greater", &[odds, g.real(1.)]), Type::F32), g.real(FAR));
    let logits = g.concat(&[g.sub(text, handicap), times], 1);

    let next = choice::choose(g, logits, vocabulary);
    let logprob = g.pick(g.op("LogSoftmax", &[logits]), next);
    g.give(g.reshape(logprob, &[-1]), "logprob", Type::F32, &[ROWS]);
}

/// Forbids those of the tokens `first..last` that are outside `start..end`, bounds that have been
/// multiplied by [`FAR`]. A token's distance from either bound is then far above its logit if it
/// is inside, and far below if not. This needs no boolean mask, which the CPU is slow at.
fn within(g: &Builder, logits: Value, [first, last]: [i64; 2], start: Value, end: Value) -> Value {
    let ids = g.op("Range", &[g.real(first as f32), g.real(last as f32), g.real(1.)]);
    let middles = g.mul(g.add(ids, g.real(0.5)), g.real(FAR));
    g.op("Min", &[logits, g.sub(middles, start), g.sub(end, middles)])
}
