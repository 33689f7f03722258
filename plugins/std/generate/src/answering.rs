//! One request on its way through the model.

use rayorch_chat::{Ending, Request};
use rayorch_decoding::{Chosen, Feed, Progress, Random, Repetition, Sampling, Sequence};
use rayorch_sdk::nn::{Cache, Tensor};
use rayorch_sdk::{Result, bail};

use crate::checkpoint::Checkpoint;
use crate::config::Config;
use crate::penalties::Penalties;
use crate::prompt::Prompt;

/// The cache sets room aside for the longest reply, so the default is not the model's whole length.
const DEFAULT_MAX_TOKENS: u32 = 1024;

pub struct Answering<'a> {
    config: &'a Config,
    checkpoint: &'a Checkpoint,
    shared: &'a [(&'a str, &'a Tensor)],
    /// Its parts have been moved into `prompt`.
    request: Request,
    prompt: Prompt,
    max_tokens: usize,
    retries: usize,
    reply: Vec<u32>,
    penalties: Penalties,
    repetition: Repetition,
    random: Random,
}

impl<'a> Answering<'a> {
    pub fn new(
        config: &'a Config,
        checkpoint: &'a Checkpoint,
        shared: &'a [(&'a str, &'a Tensor)],
        mut request: Request,
    ) -> Result<Self> {
        let Request { options, parts } = &mut request;
        options.repetition_penalty = options.repetition_penalty.or(checkpoint.repetition_penalty);
        if options.repetition_penalty.is_some_and(|penalty| !(penalty.is_finite() && penalty > 0.0))
        {
            bail!("`repetition_penalty` must be above 0");
        }
        let prompt = Prompt::new(checkpoint, options.system.as_deref(), std::mem::take(parts))?;
        let max_tokens = options.max_tokens.unwrap_or(DEFAULT_MAX_TOKENS) as usize;
        Ok(Self {
            config,
            checkpoint,
            shared,
            max_tokens: max_tokens.min(checkpoint.context - prompt.tokens()),
            retries: 0,
            reply: Vec::new(),
            penalties: Penalties::new(options, prompt.text_tokens()),
            repetition: Repetition::new(config.loop_tokens),
            random: Random::new(options.seed.unwrap_or(0)),
            request,
            prompt,
        })
    }

    fn sampling(&self) -> Sampling {
        let options = &self.request.options;
        let usual = Sampling::at(options.temperature.unwrap_or(0.0) as f32);
        let top_k = options.top_k.map_or(usual.top_k, |top_k| top_k as usize);
        let all = self.checkpoint.vocabulary;
        Sampling {
            top_k: if top_k == 0 { all } else { top_k.min(all) },
            top_p: options.top_p.map_or(usual.top_p, |top_p| top_p as f32),
            ..usual
        }
    }

    fn text(&self, tokens: &[u32]) -> Result<String> {
        self.checkpoint.model.decode(tokens, self.config.chat.special_tokens)
    }

    /// The reply up to its first stop string, if it has one.
    fn stopped(&self) -> Result<Option<String>> {
        let stops = self.request.options.stop.as_deref().unwrap_or_default();
        let Some(longest) = stops.iter().map(String::len).max() else { return Ok(None) };
        let find = |text: &str| stops.iter().filter_map(|stop| text.find(stop)).min();
        // A token has at least one byte, so a new stop string lies within the last few.
        let tail = &self.reply[self.reply.len().saturating_sub(longest + 1)..];
        if find(&self.text(tail)?).is_none() {
            return Ok(None);
        }
        let text = self.text(&self.reply)?;
        Ok(find(&text).map(|end| text[..end].to_owned()))
    }

    fn end(&mut self, ending: Ending) -> Result<Progress<Option<String>>> {
        let retry = self.config.chat.retry_temperatures.get(self.retries);
        let Some(&temperature) = retry.filter(|_| ending != Ending::Finished) else {
            return self
                .config
                .chat
                .reply(&self.text(&self.reply)?, ending)
                .map(Progress::Finished);
        };
        // The row still holds the prompt, so only the reply starts again.
        self.retries += 1;
        self.request.warm(temperature);
        self.reply.clear();
        self.repetition.clear();
        self.penalties = Penalties::new(&self.request.options, self.prompt.text_tokens());
        Ok(Progress::Step)
    }
}

impl Sequence for Answering<'_> {
    type Output = Option<String>;

    fn room(&self) -> usize {
        self.prompt.tokens() + self.max_tokens
    }

    fn start(&mut self, cache: &Cache, row: usize) -> Result<()> {
        self.prompt.start(self.checkpoint, (cache, row), self.shared, &mut self.random)
    }

    fn feed(&mut self) -> Feed {
        Feed {
            adjustments: self.penalties.adjustments(&self.reply),
            sampling: self.sampling(),
            uniform: self.random.uniform(),
            ..self.prompt.step(&self.reply)
        }
    }

    fn take(&mut self, Chosen { token, .. }: Chosen) -> Result<Progress<Self::Output>> {
        if self.checkpoint.end_tokens.contains(&token) {
            return self.end(Ending::Finished);
        }
        self.reply.push(token);
        self.penalties.push(token);
        if let Some(text) = self.stopped()? {
            return self.config.chat.reply(&text, Ending::Finished).map(Progress::Finished);
        }
        if let Some(surplus) = self.repetition.push(token) {
            self.reply.truncate(self.reply.len() - surplus);
            return self.end(Ending::Repetition);
        }
        if self.reply.len() == self.max_tokens {
            return self.end(Ending::Limit);
        }
        Ok(Progress::Step)
    }
}
