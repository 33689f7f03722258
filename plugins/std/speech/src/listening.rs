//! One segment on its way through Whisper.
//!
//! A pass encodes the audio, steps through the prompt, and collects a reply. The model may stop
//! before the speech does, so further passes take what is left.

use rayorch_audio::{Cutting, Sound};
use rayorch_decoding::{
    Adjustment, Chosen, Feed, Progress, Random, Repetition, Sampling, Sequence,
};
use rayorch_sdk::nn::{Cache, Model, Tensor};
use rayorch_sdk::{Result, bail, log};

use crate::mel;
use crate::timestamps::Span;
use crate::transcript::{Heard, Phrase};
use crate::whisper::{TICK_SECONDS, Whisper};

/// A reply is a loop once this many of its text tokens are one block over and over.
const LOOP_TOKENS: usize = 48;
/// OpenAI's test for audio without speech: the model says that there is none, and is unsure of
/// the words that it wrote anyway.
const NO_SPEECH_PROBABILITY: f32 = 0.6;
const UNSURE_LOG_PROBABILITY: f32 = -1.0;
/// The model invents words for less audio than this, so it gets no further pass.
const LEAST_REST_SECONDS: f64 = 1.0;

pub struct Listening<'a> {
    model: &'a Model,
    whisper: &'a Whisper,
    retry_temperatures: &'a [f32],
    /// The audio of this pass.
    sound: Sound,
    prompt: Vec<Option<u32>>,
    /// The index in `prompt` of the token to feed. It stays at the last during the reply.
    prompted: usize,
    no_speech: f32,
    retries: usize,
    reply: Reply,
    random: Random,
    phrases: Vec<Phrase>,
}

struct Reply {
    tokens: Vec<u32>,
    log_probability: f32,
    repetition: Repetition,
}

impl Reply {
    fn new() -> Self {
        Self { tokens: Vec::new(), log_probability: 0.0, repetition: Repetition::new(LOOP_TOKENS) }
    }
}

impl<'a> Listening<'a> {
    pub fn new(
        model: &'a Model,
        whisper: &'a Whisper,
        retry_temperatures: &'a [f32],
        sound: Sound,
    ) -> Result<Self> {
        let sound = sound.checked()?;
        if sound.seconds() > whisper.seconds + TICK_SECONDS {
            let (seconds, most) = (sound.seconds(), whisper.seconds);
            bail!("the sound lasts {seconds:.1} s, and the model takes {most:.0}: `cut` it first");
        }
        Ok(Self {
            model,
            whisper,
            retry_temperatures,
            sound,
            prompt: whisper.prompt.clone(),
            prompted: 0,
            no_speech: 0.0,
            retries: 0,
            reply: Reply::new(),
            random: Random::new(0),
            phrases: Vec::new(),
        })
    }

    fn is_replying(&self) -> bool {
        self.prompted + 1 == self.prompt.len()
    }

    /// Handles a reply whose last `surplus` text tokens only repeat what came before them.
    fn looped(&mut self, mut surplus: usize) -> Result<Progress<Heard>> {
        if self.retries < self.retry_temperatures.len() {
            // The row still holds the audio and the prompt.
            (self.retries, self.reply) = (self.retries + 1, Reply::new());
            return Ok(Progress::Step);
        }
        log::warn!("the model repeats itself after {:.0} s; one copy is kept", self.sound.start);
        while surplus > 0
            && let Some(token) = self.reply.tokens.pop()
        {
            surplus -= usize::from(token < self.whisper.grammar.end);
        }
        self.end_pass()
    }

    fn end_pass(&mut self) -> Result<Progress<Heard>> {
        let Reply { tokens, log_probability, .. } =
            std::mem::replace(&mut self.reply, Reply::new());
        let is_unsure = log_probability / ((tokens.len() + 1) as f32) < UNSURE_LOG_PROBABILITY;
        let mut spans = self.whisper.grammar.spans(&tokens);
        if is_unsure && self.no_speech > NO_SPEECH_PROBABILITY {
            spans.clear();
        }
        let is_full = self.prompt.len() + tokens.len() >= self.whisper.room;
        let rest = match spans[..] {
            [.., Span { end: Some(tick), .. }, Span { end: None, .. }] => self.rest(tick)?,
            [.., Span { end: Some(tick), .. }] if is_full => self.rest(tick)?,
            _ => None,
        };
        for Span { start, end, tokens } in spans {
            let text = self.model.decode(tokens, false)?;
            if !text.trim().is_empty() && (end.is_some() || rest.is_none()) {
                let (start, end) = (self.time(start), self.time(end.unwrap_or(u32::MAX)));
                self.phrases.push(Phrase { start, end, text });
            }
        }
        let Some(rest) = rest else {
            let language = self.whisper.language(&self.prompt).to_owned();
            let segments = std::mem::take(&mut self.phrases);
            return Ok(Progress::Finished(Heard { language, segments }));
        };
        (self.sound, self.prompted, self.retries) = (rest, 0, 0);
        Ok(Progress::Start)
    }

    /// The audio from `tick`, if it deserves a pass. A phrase never ends at tick 0, so this is
    /// shorter than the audio of the pass before.
    fn rest(&self, tick: u32) -> Result<Option<Sound>> {
        let first = f64::from(tick) * TICK_SECONDS * f64::from(self.sound.rate);
        let rest = self.sound.part(first.round() as u64..u64::MAX);
        let audible = Cutting::default().segments(&rest)?.into_iter().next();
        Ok(audible.filter(|_| rest.seconds() >= LEAST_REST_SECONDS))
    }

    /// Seconds from the start of the recording, to a millisecond.
    fn time(&self, tick: u32) -> f64 {
        let seconds = (f64::from(tick) * TICK_SECONDS).min(self.sound.seconds());
        ((self.sound.start + seconds) * 1e3).round() / 1e3
    }
}

impl Sequence for Listening<'_> {
    type Output = Heard;

    fn room(&self) -> usize {
        self.whisper.room
    }

    fn start(&mut self, cache: &Cache, row: usize) -> Result<()> {
        let spectrogram = self.whisper.mel.spectrogram(&self.sound.resampled(mel::RATE)?)?;
        let features = Tensor::new(&self.whisper.mel.dims(), &spectrogram)?;
        cache.compute("encoder", row..row + 1, [("features", features)]).map(drop)
    }

    fn feed(&mut self) -> Feed {
        let (whisper, reply) = (self.whisper, &self.reply.tokens);
        let token = reply.last().copied().or(self.prompt[self.prompted]).unwrap_or_default();
        let feed = Feed::new(self.prompted + reply.len(), vec![token.into()]);
        if !self.is_replying() {
            return Feed { allowed: Some([whisper.language_tokens(), 0..0]), ..feed };
        }
        let at_first = whisper.suppressed_at_first.iter().filter(|_| reply.is_empty());
        let suppressed = whisper.suppressed.iter().chain(at_first).copied();
        let temperature = self.retry_temperatures[..self.retries].last();
        Feed {
            adjustments: suppressed.map(Adjustment::forbid).collect(),
            allowed: Some(whisper.grammar.allowed(reply)),
            sampling: temperature.copied().map_or(Sampling::GREEDY, Sampling::at),
            uniform: self.random.uniform(),
            ..feed
        }
    }

    fn take(&mut self, chosen: Chosen) -> Result<Progress<Heard>> {
        if self.prompted == 0 && self.reply.tokens.is_empty() {
            self.no_speech = chosen.watched;
        }
        if !self.is_replying() {
            // Only the language can be missing from the prompt, and the step has just detected it.
            self.prompted += 1;
            self.prompt[self.prompted].get_or_insert(chosen.token);
            return Ok(Progress::Step);
        }
        let (reply, end) = (&mut self.reply, self.whisper.grammar.end);
        reply.log_probability += chosen.log_probability;
        if chosen.token == end {
            return self.end_pass();
        }
        reply.tokens.push(chosen.token);
        // Timestamps go on rising in a loop, so only text counts.
        if chosen.token < end
            && let Some(surplus) = reply.repetition.push(chosen.token)
        {
            return self.looped(surplus);
        }
        if self.prompt.len() + reply.tokens.len() >= self.whisper.room {
            return self.end_pass();
        }
        Ok(Progress::Step)
    }
}
