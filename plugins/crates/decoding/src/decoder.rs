//! The inputs and outputs of a checkpoint's `decoder` graph.

use std::ops::Range;

use rayorch_sdk::Result;
use rayorch_sdk::nn::{Cache, Element, Outputs, Tensor};

use crate::Sampling;

/// Tokens to append to one row, and how to choose the token after them.
#[derive(Clone, Debug)]
pub struct Feed {
    /// How many tokens of the row come before these. Any beyond that are overwritten.
    pub length: usize,
    /// `-1 - k` stands for row k of the input `features`.
    pub ids: Vec<i64>,
    /// Each token's time, row and column. Empty unless the model has positions on three axes.
    pub positions: Vec<[i64; 3]>,
    /// At most one for each token of the vocabulary.
    pub adjustments: Vec<Adjustment>,
    /// For Whisper: the ordinary tokens that may come next, and the timestamps.
    pub allowed: Option<[Range<u32>; 2]>,
    pub sampling: Sampling,
    /// The random number that sampling uses.
    pub uniform: f32,
}

impl Feed {
    /// Chooses greedily among all tokens.
    pub fn new(length: usize, ids: Vec<i64>) -> Self {
        let (positions, adjustments, sampling) = (Vec::new(), Vec::new(), Sampling::GREEDY);
        Self { length, ids, positions, adjustments, allowed: None, sampling, uniform: 0.0 }
    }
}

/// A change to one token's logit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Adjustment {
    pub token: u32,
    /// Divides a positive logit, and multiplies a negative one.
    pub penalty: f32,
    /// Is then added.
    pub bias: f32,
}

impl Adjustment {
    const NONE: Self = Self { token: 0, penalty: 1.0, bias: 0.0 };

    pub fn forbid(token: u32) -> Self {
        Self { token, penalty: 1.0, bias: f32::NEG_INFINITY }
    }
}

/// The token that the graph chose for a row. Only Whisper fills in the probabilities.
#[derive(Clone, Copy, Debug, Default)]
pub struct Chosen {
    pub token: u32,
    pub log_probability: f32,
    /// The probability of the token in the input `watch`.
    pub watched: f32,
}

/// Appends a piece of a prompt to one row. `shared` has the graph's inputs that no [`Feed`] holds.
pub fn append(cache: &Cache, row: usize, feed: Feed, shared: &[(&str, &Tensor)]) -> Result<()> {
    compute(cache, row, &[feed], shared).map(drop)
}

/// Appends one token to each row from the first, and returns the tokens that come next.
pub(crate) fn step(
    cache: &Cache,
    feeds: &[Feed],
    shared: &[(&str, &Tensor)],
) -> Result<Vec<Chosen>> {
    let mut chosen = Vec::with_capacity(feeds.len());
    while chosen.len() < feeds.len() {
        let together = alike(&feeds[chosen.len()..]);
        let outputs = compute(cache, chosen.len(), together, shared)?;
        let tokens = outputs.get("next")?.data::<i64>()?;
        let floats = |name| outputs.get(name).ok().map(Tensor::data::<f32>).transpose();
        let (log_probabilities, watched) = (floats("logprob")?, floats("watched")?);
        for row in 0..together.len() {
            chosen.push(Chosen {
                token: tokens[row].try_into()?,
                log_probability: log_probabilities.as_ref().map_or(0.0, |all| all[row]),
                watched: watched.as_ref().map_or(0.0, |all| all[row]),
            });
        }
    }
    Ok(chosen)
}

/// The first feeds that can share a call. The graph has one `top_k` for all its rows, and a row must
/// not sample with that of another.
fn alike(feeds: &[Feed]) -> &[Feed] {
    let top_k = candidates(feeds);
    let fits = |feed: &&Feed| feed.sampling.candidates().is_none_or(|own| own == top_k);
    &feeds[..feeds.iter().take_while(fits).count()]
}

fn candidates(feeds: &[Feed]) -> usize {
    feeds.iter().find_map(|feed| feed.sampling.candidates()).unwrap_or(1)
}

/// `feeds` is not empty, and all have equally many tokens.
fn compute(
    cache: &Cache,
    first: usize,
    feeds: &[Feed],
    shared: &[(&str, &Tensor)],
) -> Result<Outputs> {
    let (rows, tokens) = (feeds.len(), feeds[0].ids.len());
    let width = feeds.iter().map(|feed| feed.adjustments.len()).fold(1, usize::max);
    // Repeating an adjustment changes nothing, so that is how a short list is padded.
    let padded = feeds.iter().flat_map(|Feed { adjustments, .. }| {
        let padding = adjustments.first().unwrap_or(&Adjustment::NONE);
        adjustments.iter().chain(std::iter::repeat(padding)).take(width)
    });
    let each = feeds.iter();
    let mut inputs = vec![
        ("ids", tensor(&[rows, tokens], each.clone().flat_map(|it| it.ids.iter().copied()))?),
        ("lengths", tensor(&[rows], each.clone().map(|it| it.length as i32))?),
        ("adjust_ids", tensor(&[rows, width], padded.clone().map(|it| i64::from(it.token)))?),
        ("adjust_penalty", tensor(&[rows, width], padded.clone().map(|it| it.penalty))?),
        ("adjust_bias", tensor(&[rows, width], padded.map(|it| it.bias))?),
        ("top_k", Tensor::new(&[1], &[candidates(feeds) as i64])?),
        ("temperature", tensor(&[rows], each.clone().map(|it| it.sampling.temperature))?),
        ("top_p", tensor(&[rows], each.clone().map(|it| it.sampling.top_p))?),
        ("uniform", tensor(&[rows], each.clone().map(|it| it.uniform))?),
    ];
    if !feeds[0].positions.is_empty() {
        let positions = each.clone().flat_map(|it| it.positions.as_flattened()).copied();
        inputs.push(("positions", tensor(&[rows, tokens, 3], positions)?));
    }
    if feeds[0].allowed.is_some() {
        let ranges = each.flat_map(|it| it.allowed.iter().flatten());
        let bounds = ranges.flat_map(|range| [range.start, range.end]).map(i64::from);
        inputs.push(("allowed", tensor(&[rows, 4], bounds)?));
    }
    let inputs = inputs.iter().map(|(name, tensor)| (*name, tensor)).chain(shared.iter().copied());
    cache.compute("decoder", first..first + rows, inputs)
}

fn tensor<T: Element>(dims: &[usize], elements: impl Iterator<Item = T>) -> Result<Tensor> {
    Tensor::new(dims, &elements.collect::<Vec<_>>())
}
