//! The options that discourage a model from repeating itself, with the meanings that vLLM gives them.

use std::collections::BTreeMap;

use rayorch_chat::Options;
use rayorch_decoding::Adjustment;

pub struct Penalties {
    /// Scales the logit of each token that is in the prompt or the reply.
    repetition: f32,
    /// Is taken from the logit of each token in the reply: once, and once for each occurrence.
    presence: f32,
    frequency: f32,
    /// No run of this many tokens may occur twice in the reply. 0 allows any.
    unique_run: usize,
    /// How often the reply has each token that is penalised.
    counts: BTreeMap<u32, u32>,
}

impl Penalties {
    pub fn new(options: &Options, prompt: impl Iterator<Item = u32>) -> Self {
        let repetition = options.repetition_penalty.unwrap_or(1.0) as f32;
        Self {
            repetition,
            presence: options.presence_penalty.unwrap_or(0.0) as f32,
            frequency: options.frequency_penalty.unwrap_or(0.0) as f32,
            unique_run: options.no_repeat_ngram_size.unwrap_or(0) as usize,
            counts: prompt.filter(|_| repetition != 1.0).map(|token| (token, 0)).collect(),
        }
    }

    /// Notes a token of the reply.
    pub fn push(&mut self, token: u32) {
        if self.repetition != 1.0 || self.presence != 0.0 || self.frequency != 0.0 {
            *self.counts.entry(token).or_default() += 1;
        }
    }

    /// The changes to the logits of the token after `reply`.
    pub fn adjustments(&self, reply: &[u32]) -> Vec<Adjustment> {
        let mut forbidden = Vec::new();
        if self.unique_run > 0 {
            let runs = reply.windows(self.unique_run).filter_map(<[u32]>::split_last);
            forbidden.extend(runs.filter(|(_, start)| reply.ends_with(start)).map(|(&end, _)| end));
        }
        let allowed = self.counts.iter().filter(|(token, _)| !forbidden.contains(token));
        let penalised = allowed.map(|(&token, &count)| {
            let bias = -(self.presence * count.min(1) as f32 + self.frequency * count as f32);
            Adjustment { token, penalty: self.repetition, bias }
        });
        penalised.chain(forbidden.iter().copied().map(Adjustment::forbid)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_option_changes_its_own_tokens() {
        let options = Options {
            repetition_penalty: Some(1.5),
            presence_penalty: Some(1.0),
            frequency_penalty: Some(0.25),
            no_repeat_ngram_size: Some(3),
            ..Options::default()
        };
        let (mut penalties, reply) = (Penalties::new(&options, [1].into_iter()), [2, 3, 4, 2, 3]);
        reply.into_iter().for_each(|token| penalties.push(token));
        let scaled = |token, bias| Adjustment { token, penalty: 1.5, bias };
        let expected = [scaled(1, 0.0), scaled(2, -1.5), scaled(3, -1.5), Adjustment::forbid(4)];
        assert_eq!(penalties.adjustments(&reply), expected);
    }
}
