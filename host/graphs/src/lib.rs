//! Builds ONNX graphs for a generative model from its `config.json` and the headers of its
//! safetensors files. The graphs refer to the weights where they lie in those files, as external
//! data, so nothing is exported or copied. This crate reads no file itself.
//!
//! | `model_type` | Graphs |
//! |---|---|
//! | `llama`, `qwen2` | `decoder` |
//! | `idefics3`, `qwen2_vl`, `qwen2_5_vl` | `vision`, `decoder` |
//! | `whisper` | `encoder`, `decoder` |
//!
//! # State
//!
//! An input `past.NAME` and an output `present.NAME` stand for the [`State`] tensor `NAME`, which
//! has one row for each sequence. The host binds both to the same memory, and the guest sees
//! neither. A graph may have only one of the two: Whisper's `encoder` only writes its state, and
//! its `decoder` only reads that part. `vision` has no state. State must start as zeros, because
//! attention kernels may multiply unused entries by zero. A row needs no clearing between sequences.
//!
//! All other inputs and outputs have the types below at any [`Precision`]. Every input is required.
//!
//! # `decoder`
//!
//! Appends tokens to each row, and chooses the token that follows them.
//!
//! | Input | Type | Shape | Meaning |
//! |---|---|---|---|
//! | `ids` | i64 | rows, tokens | The tokens to append. |
//! | `lengths` | i32 | rows | How many tokens each row holds before this call. 0 starts a sequence. |
//! | `adjust_ids` | i64 | rows, n | Tokens whose logits are changed; n is at least 1. |
//! | `adjust_penalty` | f32 | rows, n | Divides a positive logit and multiplies a negative one. |
//! | `adjust_bias` | f32 | rows, n | Is then added. Negative infinity forbids the token. |
//! | `top_k` | i64 | 1 | How many of the best tokens are candidates. 1 is greedy. Cost grows with it. |
//! | `temperature` | f32 | rows | Divides the candidates' logits. 0 is greedy. |
//! | `top_p` | f32 | rows | Keeps the fewest best candidates whose probabilities add up to this. |
//! | `uniform` | f32 | rows | A random number in [0, 1), which picks among those that are kept. |
//!
//! | Output | Type | Shape | Meaning |
//! |---|---|---|---|
//! | `next` | i64 | rows | The chosen token. It is not in the state until it is passed in `ids`. |
//!
//! `tokens` may exceed 1 only if there is one row, or if all `lengths` are 0. A prompt may be fed
//! in pieces; ignore `next` for all but the last. `lengths + tokens` must fit the state.
//!
//! To adjust nothing, pass id 0, penalty 1 and bias 0. An id that occurs twice in a row must have
//! the same penalty and bias both times, so pad a short row by repeating one of its entries.
//!
//! ## With images
//!
//! | Input | Type | Shape | Meaning |
//! |---|---|---|---|
//! | `features` | f32 | n, hidden | An output of `vision`. The id `-1 - k` in `ids` stands for its row k. |
//! | `positions` | i64 | rows, tokens, 3 | Qwen only: each token's time, row and column. |
//!
//! `hidden` is the text model's `hidden_size`. If no id is negative, pass one row of zeros as
//! `features`. To keep features on their device, end a piece of the prompt after each image.
//!
//! For `positions`, keep a counter `p` from 0. A text token is at `(p, p, p)` and adds 1 to `p`.
//! An image of `h` by `w` features has the one in row `y` and column `x` at `(p, p + y, p + x)`,
//! and then adds `max(h, w)` to `p`. The reply goes on counting from there.
//!
//! ## Whisper
//!
//! | Input | Type | Shape | Meaning |
//! |---|---|---|---|
//! | `allowed` | i64 | rows, 4 | `a, b, c, d`: allows other tokens in `a..b`, and timestamps in `c..d`. |
//! | `watch` | i64 | 1 | A token, usually `<\|nospeech\|>`. |
//!
//! | Output | Type | Shape | Meaning |
//! |---|---|---|---|
//! | `logprob` | f32 | rows | The log probability of `next` among the tokens that were allowed. |
//! | `watched` | f32 | rows | The probability of `watch` before anything was adjusted or forbidden. |
//!
//! All four bounds are token ids. Timestamps are the last `max_source_positions + 1` tokens. If the
//! allowed timestamps together are likelier than any other allowed token, only they are candidates.
//! Suppress single tokens with `adjust_bias`. To detect the language, feed `<|startoftranscript|>`
//! with `a..b` as the language tokens and `c..d` empty.
//!
//! # `vision`
//!
//! | | Name | Type | Shape |
//! |---|---|---|---|
//! | Input | `pixels` | f32 | n, 3, height, width |
//! | Output | `features` | f32 | features, hidden |
//!
//! `pixels` is RGB, already resized, rescaled and normalized. The graph cuts it into patches.
//!
//! - Idefics3 takes n square tiles of `vision_config.image_size`, and gives
//!   `(image_size / patch_size / scale_factor)²` features for each, tile after tile.
//! - Qwen takes one image (n = 1), or `temporal_patch_size` successive frames of a video. Height
//!   and width are multiples of `patch_size * spatial_merge_size`, and each square of that size
//!   gives one feature, in reading order. The graph works out rotary positions and windows.
//!
//! # `encoder`
//!
//! Whisper's. Its input `features` is the log-mel spectrogram: f32, of shape rows, `num_mel_bins`,
//! `2 * max_source_positions`. It fills the rows' cross-attention state, and has no other output.

mod config;
mod error;
mod families;
mod layers;
mod model;
mod onnx;
#[cfg(test)]
mod tests;
mod weights;

pub use error::Error;
pub use model::{Graph, Model, Precision, State};
pub use weights::Weights;

/// Builds the graphs of the model that `config`, the text of a `config.json`, describes.
pub fn build(config: &[u8], weights: &Weights, precision: Precision) -> Result<Model, Error> {
    families::build(&config::Config::new(&config::parse(config)?), weights, precision)
}
