//! Calls the graphs of a checkpoint on the rows of a cache, as a stage does.

use std::sync::Arc;

use rayorch_values::Budget;

use super::Failure;
use super::families::{Family, WIDTH, WORDS};
use super::numbers::{floats, integers};
use crate::{Cache, Checkpoint, Deadline, ElementType, InferError, Interrupt, Operand, Tensor};

const ROOM_TOKENS: u32 = 96;

pub struct Decoder {
    family: Family,
    cache: Cache,
}

/// What one row takes in one call. All the rows of a call have as many ids and as many biases.
#[derive(Clone)]
pub struct Feed<'a> {
    /// The tokens that the row holds already.
    pub length: usize,
    pub ids: &'a [i64],
    /// Tokens, and what to add to their logits. Never empty.
    pub biases: Vec<(i64, f32)>,
    /// 0 chooses the best token. Otherwise `uniform` picks among those that have a bias.
    pub temperature: f32,
    pub uniform: f32,
}

impl<'a> Feed<'a> {
    pub fn greedy(length: usize, ids: &'a [i64]) -> Self {
        Self { length, ids, biases: vec![(0, 0.0)], temperature: 0.0, uniform: 0.0 }
    }
}

impl Decoder {
    pub async fn open(family: Family, model: &Arc<Checkpoint>, rows: u32) -> Result<Self, Failure> {
        Ok(Self { family, cache: model.open(rows, ROOM_TOKENS, &Budget::new(1 << 30)).await? })
    }

    /// Encodes a row's image and returns its features, or its audio, which goes into the cache.
    pub async fn encode(
        &mut self,
        row: u32,
        media: Option<&Tensor>,
    ) -> Result<Option<Operand>, Failure> {
        let Some(media) = media.cloned().map(Operand::from) else { return Ok(None) };
        let (graph, input) = if self.family == Family::Whisper {
            ("encoder", "features")
        } else {
            ("vision", "pixels")
        };
        self.call(graph, [row, 1], vec![(input, media)], "features").await
    }

    /// Appends to the rows from `first`, and returns the token that each of them chooses.
    pub async fn decode(
        &mut self,
        first: u32,
        feeds: &[Feed<'_>],
        features: Option<&Operand>,
    ) -> Result<Vec<i64>, Failure> {
        let (rows, each) = (feeds.len() as u32, || feeds.iter());
        let by_ids = [rows, feeds[0].ids.len() as u32];
        let by_biases = [rows, feeds[0].biases.len() as u32];
        let biases = || each().flat_map(|feed| feed.biases.iter().copied());
        let lengths = each().flat_map(|feed| (feed.length as i32).to_le_bytes()).collect();
        let mut inputs = vec![
            ("ids", integers(&by_ids, each().flat_map(|feed| feed.ids.iter().copied()))),
            ("lengths", Tensor { element: ElementType::I32, shape: vec![rows], data: lengths }),
            ("adjust_ids", integers(&by_biases, biases().map(|(id, _)| id))),
            ("adjust_penalty", floats(&by_biases, biases().map(|_| 1.0))),
            ("adjust_bias", floats(&by_biases, biases().map(|(_, bias)| bias))),
            ("top_k", integers(&[1], [by_biases[1].into()])),
            ("temperature", floats(&[rows], each().map(|feed| feed.temperature))),
            ("top_p", floats(&[rows], each().map(|_| 1.0))),
            ("uniform", floats(&[rows], each().map(|feed| feed.uniform))),
        ];
        if matches!(self.family, Family::Qwen2Vl | Family::Qwen25Vl) {
            // Any positions will do, as long as the three axes differ.
            let places = each().flat_map(|feed| (feed.length as i64..).take(feed.ids.len()));
            let positions = places.flat_map(|place| [place, place + place % 3, place + place % 5]);
            inputs.push(("positions", integers(&[rows, by_ids[1], 3], positions)));
        }
        if self.family == Family::Whisper {
            let only_words = each().flat_map(|_| [0, WORDS.into(), 0, 0]);
            inputs.push(("allowed", integers(&[rows, 4], only_words)));
            inputs.push(("watch", integers(&[1], [0])));
        }
        let mut inputs = Vec::from_iter(inputs.into_iter().map(|(name, it)| (name, it.into())));
        if matches!(self.family, Family::Idefics3 | Family::Qwen2Vl | Family::Qwen25Vl) {
            let none = || floats(&[1, WIDTH], [0.0; WIDTH as usize]).into();
            inputs.push(("features", features.cloned().unwrap_or_else(none)));
        }

        let next = self.call("decoder", [first, rows], inputs, "next").await?;
        let next = next.map(|next| next.read()).transpose()?.map(|it| it.data).unwrap_or_default();
        let next: Vec<_> = next.as_chunks().0.iter().map(|&id| i64::from_le_bytes(id)).collect();
        if next.len() != feeds.len() {
            return Err(Failure::Size { output: "next", found: next.len(), expected: feeds.len() });
        }
        Ok(next)
    }

    pub async fn copy_row(&mut self, source: u32, target: u32) -> Result<(), InferError> {
        self.cache.copy_row([source, target], &Deadline::default(), &Interrupt::default()).await
    }

    async fn call(
        &mut self,
        graph: &str,
        rows: [u32; 2],
        inputs: Vec<(&str, Operand)>,
        output: &str,
    ) -> Result<Option<Operand>, Failure> {
        let inputs = inputs.into_iter().map(|(name, input)| (name.to_owned(), input)).collect();
        let (deadline, interrupt) = (Deadline::default(), Interrupt::default());
        let outputs = self.cache.compute(graph, rows, inputs, &deadline, &interrupt).await?;
        Ok(outputs.into_iter().find(|(name, _)| name == output).map(|(_, value)| value))
    }
}
