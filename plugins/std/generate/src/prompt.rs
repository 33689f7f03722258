//! Turns a request into tokens with the model's chat template, and feeds them to a row of the cache.

use std::ops::Range;

use rayorch_chat::Part;
use rayorch_decoding::{Feed, Random, append};
use rayorch_sdk::nn::{Cache, Tensor};
use rayorch_sdk::{Context, Result, bail};
use serde_json::{Value as Json, json};

use crate::checkpoint::Checkpoint;
use crate::picture::Picture;
use crate::vision::{Layout, Vision};

/// These bound the working memory of one call of the decoder, and of the vision encoder.
const TOKENS_AT_ONCE: usize = 512;
const VIEWS_AT_ONCE: usize = 4;
/// The prompt is tokenized in pieces that end at this character, which Unicode reserves for a
/// program's own use. Put inside the text of the image token, it makes that ordinary text.
const BREAK: char = '\u{fdd0}';

pub struct Prompt {
    /// An image feature has the id `-1 - k`, where k counts the features of the views that go
    /// through the encoder together. The last token is always text.
    ids: Vec<i64>,
    /// Empty unless the model has positions on three axes.
    positions: Vec<[i64; 3]>,
    pictures: Vec<Picture>,
    /// For each call of the encoder, the index in `ids` of its first feature.
    starts: Vec<usize>,
}

impl Prompt {
    pub fn new(checkpoint: &Checkpoint, system: Option<&str>, parts: Vec<Part>) -> Result<Self> {
        let (model, vision) = (&checkpoint.model, checkpoint.vision.as_ref());
        let mut text = model.chat(&messages(vision, system, &parts)?.to_string())?;
        let pictures = parts.into_iter().filter_map(|part| match part {
            Part::Text(_) => None,
            Part::File(file) => Some(Picture::File(file)),
            Part::Pixels(image) => Some(Picture::Pixels(image)),
        });
        let pictures: Vec<_> = pictures.collect();
        let mut layouts = Vec::new();
        if let Some(vision) = vision {
            for picture in &pictures {
                layouts.push(vision.layout(picture.size()?)?);
            }
            text = with_layouts(&text, &vision.placeholder, &layouts)?;
        }

        let mut prompt =
            Self { ids: Vec::new(), positions: Vec::new(), pictures, starts: Vec::new() };
        let mut views = layouts.iter().flat_map(|it| (0..it.views).map(|view| (view, it.grid)));
        let mut position = 0;
        for piece in text.split(BREAK) {
            for token in model.encode(piece, false, Some(checkpoint.context))?.ids {
                if vision.is_some_and(|vision| vision.token == token) {
                    let (view, grid) =
                        views.next().context("the prompt has a stray image token")?;
                    prompt.push_view(view % VIEWS_AT_ONCE, grid, position);
                    position += grid.0.max(grid.1) as i64;
                } else {
                    prompt.ids.push(token.into());
                    prompt.positions.push([position; 3]);
                    position += 1;
                }
                if prompt.ids.len() >= checkpoint.context {
                    let most = checkpoint.context;
                    bail!(
                        "the prompt fills all of the model's {most} tokens: shorten it, or lower \
                         `max_image_tokens`"
                    );
                }
            }
        }
        if views.next().is_some() || prompt.ids.last().is_none_or(|&id| id < 0) {
            bail!("the model's chat template and tokenizer give a prompt that is not complete");
        }
        if !vision.is_some_and(Vision::has_positions) {
            prompt.positions.clear();
        }
        Ok(prompt)
    }

    /// `place` is the view's index among those that go through the encoder together.
    fn push_view(&mut self, place: usize, (columns, rows): (usize, usize), position: i64) {
        if place == 0 {
            self.starts.push(self.ids.len());
        }
        for feature in 0..columns * rows {
            let (x, y) = ((feature % columns) as i64, (feature / columns) as i64);
            self.ids.push(-1 - (place * columns * rows + feature) as i64);
            self.positions.push([position, position + y, position + x]);
        }
    }

    pub fn tokens(&self) -> usize {
        self.ids.len()
    }

    pub fn text_tokens(&self) -> impl Iterator<Item = u32> {
        self.ids.iter().filter_map(|&id| id.try_into().ok())
    }

    /// Feeds all but the last token to `row`, and mixes the prompt into `random`. The last token
    /// goes in with the first [step](Self::step).
    pub fn start(
        &mut self,
        checkpoint: &Checkpoint,
        (cache, row): (&Cache, usize),
        shared: &[(&str, &Tensor)],
        random: &mut Random,
    ) -> Result<()> {
        self.ids.iter().for_each(|id| random.absorb(&id.to_le_bytes()));
        let pictures = std::mem::take(&mut self.pictures);
        let feed = |tokens: Range<usize>, shared: &[(&str, &Tensor)]| {
            tokens.clone().step_by(TOKENS_AT_ONCE).try_for_each(|first| {
                append(
                    cache,
                    row,
                    self.piece(first..tokens.end.min(first + TOKENS_AT_ONCE)),
                    shared,
                )
            })
        };
        let last = self.ids.len() - 1;
        let Some(vision) = checkpoint.vision.as_ref().filter(|_| !pictures.is_empty()) else {
            return feed(0..last, shared);
        };
        // The features of each call are fed with all the text up to those of the next.
        let (mut fed, mut ends) = (0, self.starts[1..].iter().copied());
        for picture in pictures {
            let views = vision.views(picture.decode()?);
            views.last().inspect(|whole| random.absorb(whole));
            for views in views.chunks(VIEWS_AT_ONCE) {
                let pixels = vision.pixels.tensor(views)?;
                let seen = cache.compute("vision", row..row + 1, [("pixels", pixels)])?;
                let end = ends.next().unwrap_or(last);
                feed(fed..end, &[("features", seen.get("features")?)])?;
                fed = end;
            }
        }
        Ok(())
    }

    /// What to feed so that the model chooses the token after `reply`.
    pub fn step(&self, reply: &[u32]) -> Feed {
        let mut feed = self.piece(self.ids.len() - 1..self.ids.len());
        if let Some(&token) = reply.last() {
            (feed.ids[0], feed.length) = (token.into(), feed.length + reply.len());
            feed.positions.as_flattened_mut().iter_mut().for_each(|at| *at += reply.len() as i64);
        }
        feed
    }

    fn piece(&self, tokens: Range<usize>) -> Feed {
        let positions = self.positions.get(tokens.clone()).unwrap_or_default().to_vec();
        Feed { positions, ..Feed::new(tokens.start, self.ids[tokens].to_vec()) }
    }
}

/// The templates of models that can see take a list of parts. The others take one string.
fn messages(vision: Option<&Vision>, system: Option<&str>, parts: &[Part]) -> Result<Json> {
    let content = |parts: &[Part]| -> Result<Json> {
        let texts = parts.iter().map(|part| match part {
            Part::Text(text) => Some(text.as_str()),
            _ => None,
        });
        let Some(Vision { placeholder, .. }) = vision else {
            let texts: Option<Vec<_>> = texts.collect();
            return Ok(texts.context("the model takes only text, not images")?.join("\n").into());
        };
        let mut broken = placeholder.clone();
        broken.insert(placeholder.ceil_char_boundary(1), BREAK);
        let mut items = Vec::new();
        // A template writes adjacent texts with nothing between, so they can spell the token together.
        for run in texts.collect::<Vec<_>>().chunk_by(|a, b| a.is_some() && b.is_some()) {
            items.push(match run.iter().copied().collect::<Option<String>>() {
                Some(text) => json!({"type": "text", "text": text.replace(placeholder, &broken)}),
                None => json!({"type": "image"}),
            });
        }
        Ok(items.into())
    };
    let mut messages = Vec::new();
    if let Some(system) = system {
        messages.push(json!({"role": "system", "content": content(&[Part::Text(system.into())])?}));
    }
    messages.push(json!({"role": "user", "content": content(parts)?}));
    Ok(messages.into())
}

/// Replaces each placeholder with its image's layout.
fn with_layouts(text: &str, placeholder: &str, layouts: &[Layout]) -> Result<String> {
    let (found, images) = (text.matches(placeholder).count(), layouts.len());
    if found != images {
        bail!("the prompt has {found} places for images, and the request has {images} images");
    }
    let layouts = layouts.iter().map(|layout| layout.text.as_str()).chain([""]);
    Ok(text.split(placeholder).zip(layouts).flat_map(<[&str; 2]>::from).collect())
}
