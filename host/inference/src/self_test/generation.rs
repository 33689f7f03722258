//! Checks a checkpoint: sequences that share a cache on the device must choose the tokens that each
//! chooses alone on the CPU.
//!
//! Logits never leave a device, and rounding may swap two that are nearly equal. So each sequence is
//! fed fixed tokens whatever it chooses, and the CPU then repeats each step with a small bias for
//! the device's choice. If it still chooses another token, the device's was not close to the best.

use std::sync::Arc;

use super::Failure;
use super::decoder::{Decoder, Feed};
use super::families::{Family, WORDS};
use super::numbers::{Noise, compare, rate};
use crate::{Checkpoint, Operand, Tensor};

const ROWS: u32 = 5;
const STEPS: usize = 16;
/// Logits have a standard deviation of about 1.4 here, and the best two are about 0.4 apart.
const LOGIT_TOLERANCE: f32 = 0.05;

struct Sequence {
    media: Option<Tensor>,
    prompt: Vec<i64>,
    continuation: Vec<i64>,
    /// What the device made of the image.
    features: Option<Tensor>,
    /// What the device chose after the prompt, and after each step that the sequence took.
    choices: Vec<i64>,
}

impl Sequence {
    fn new(family: Family, number: u32) -> Self {
        let mut noise = Noise(100 + u64::from(number));
        let mut words = |count| Vec::from_iter((0..count).map(|_| i64::from(noise.below(WORDS))));
        let (mut prompt, continuation) = (words(14 + 9 * number as usize), words(STEPS));
        let media = family.media_shape(number).map(|shape| noise.tensor(&shape));
        if media.is_some() && family != Family::Whisper {
            // These ids stand for the image's first eight features.
            prompt.splice(2..10, (-8..0).rev());
        }
        Self { media, prompt, continuation, features: None, choices: Vec::new() }
    }

    fn step(&self, step: usize) -> Feed<'_> {
        Feed::greedy(self.prompt.len() + step, &self.continuation[step..=step])
    }
}

/// Returns the tokens per second of a step of several rows.
pub async fn check(
    family: Family,
    tested: &Arc<Checkpoint>,
    reference: &Arc<Checkpoint>,
) -> Result<f64, Failure> {
    let mut sequences = Vec::from_iter((0..ROWS).map(|number| Sequence::new(family, number)));
    let mut decoder = Decoder::open(family, tested, ROWS).await?;
    let live = run_together(&mut decoder, &mut sequences).await?;
    for sequence in &sequences {
        repeat_alone(&mut Decoder::open(family, reference, 1).await?, sequence).await?;
    }
    // Taking the last step again writes the same entries of the cache.
    let last = Vec::from_iter(live.iter().map(|&index| sequences[index].step(STEPS - 1)));
    check_sampling(&mut decoder, &last).await?;
    Ok(last.len() as f64 * rate(async || decoder.decode(0, &last, None).await.map(drop)).await?)
}

/// Feeds each prompt in two pieces, and then steps all the rows at once. Halfway, the second row
/// ends and the last is copied into its place. Returns the sequence that each row ends up with.
async fn run_together(
    decoder: &mut Decoder,
    sequences: &mut [Sequence],
) -> Result<Vec<usize>, Failure> {
    for (row, sequence) in (0..).zip(&mut *sequences) {
        let features = decoder.encode(row, sequence.media.as_ref()).await?;
        let (start, rest) = sequence.prompt.split_at(11);
        decoder.decode(row, &[Feed::greedy(0, start)], features.as_ref()).await?;
        sequence.choices = decoder.decode(row, &[Feed::greedy(start.len(), rest)], None).await?;
        sequence.features = features.as_ref().map(Operand::read).transpose()?;
    }
    let mut live = Vec::from_iter(0..sequences.len());
    for step in 0..STEPS {
        if step == STEPS / 2 {
            decoder.copy_row(ROWS - 1, 1).await?;
            live.swap_remove(1);
        }
        let feeds = Vec::from_iter(live.iter().map(|&index| sequences[index].step(step)));
        let chosen = decoder.decode(0, &feeds, None).await?;
        live.iter().zip(chosen).for_each(|(&index, token)| sequences[index].choices.push(token));
    }
    Ok(live)
}

async fn repeat_alone(decoder: &mut Decoder, sequence: &Sequence) -> Result<(), Failure> {
    let features = decoder.encode(0, sequence.media.as_ref()).await?;
    if let Some(expected) = &features {
        let found = sequence.features.as_ref().map_or(&[][..], |found| &found.data);
        compare("features", found, &expected.read()?.data)?;
    }
    let steps = (0..STEPS).map(|step| sequence.step(step));
    let feeds = std::iter::once(Feed::greedy(0, &sequence.prompt)).chain(steps);
    for (step, (feed, &found)) in feeds.zip(&sequence.choices).enumerate() {
        let biases = vec![(found.clamp(0, i64::from(WORDS) - 1), LOGIT_TOLERANCE)];
        let expected = decoder.decode(0, &[Feed { biases, ..feed }], features.as_ref()).await?[0];
        if found != expected {
            return Err(Failure::Token { step, found, expected });
        }
    }
    Ok(())
}

/// Biases that dwarf the logits give four tokens the chances 0.64, 0.24, 0.09 and 0.03. Each of
/// four rows then draws a number that falls to another of them.
async fn check_sampling(decoder: &mut Decoder, feeds: &[Feed<'_>]) -> Result<(), Failure> {
    const TEMPERATURE: f32 = 10_000.0;
    const TOKENS: [i64; 4] = [700, 3, 512, 41];
    let biases =
        Vec::from_iter(TOKENS.into_iter().zip([4.0, 3.0, 2.0, 1.0].map(|it| it * TEMPERATURE)));
    let draws = feeds.iter().zip([0.3, 0.75, 0.92, 0.985]).map(|(feed, uniform)| Feed {
        biases: biases.clone(),
        temperature: TEMPERATURE,
        uniform,
        ..*feed
    });
    let found = decoder.decode(0, &Vec::from_iter(draws), None).await?;
    if found == TOKENS { Ok(()) } else { Err(Failure::Sampling { found, expected: TOKENS.into() }) }
}
