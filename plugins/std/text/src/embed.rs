//! The `embed` stage: sentence embeddings from a BERT-style encoder.
//!
//! Each text is tokenized and run through the model, and the vectors of its tokens are pooled into
//! one. Padding is masked in the model and left out of the pooling.

use rayorch_sdk::nn::{Model, Tensor};
use rayorch_sdk::{Context, Result, Value, bail, log, stage};
use serde::Deserialize;

use crate::units::head;

/// Far more than a token usually takes, so the start of a long text is almost always enough.
const BYTES_FOR_EACH_TOKEN: usize = 32;
/// No more of a text than this is looked at.
const MOST_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Pooling {
    Mean,
    Cls,
}

#[derive(Deserialize)]
#[serde(default)]
pub struct Config {
    model: String,
    /// The most tokens in a text, including start and end tokens. Longer text is truncated.
    max_tokens: usize,
    /// Put before each text, for models such as E5.
    prefix: String,
    pooling: Pooling,
    normalize: bool,
    /// Whether a batch is padded and run at once. By default only on a GPU: a CPU gains nothing
    /// from a batch, and pays for the padding.
    pad: Option<bool>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            model: "embedder".to_owned(),
            max_tokens: 256,
            prefix: String::new(),
            pooling: Pooling::Mean,
            normalize: true,
            pad: None,
        }
    }
}

pub struct Embed {
    config: Config,
    model: Model,
    warned_of_cut: bool,
}

#[stage(batch)]
impl Embed {
    fn new(config: Config) -> Result<Self> {
        if config.max_tokens <= 2 {
            bail!("`max_tokens` must be above 2");
        }
        Ok(Self { model: Model::new(&config.model), config, warned_of_cut: false })
    }

    /// Gives each input back as a map, with its `embedding`.
    fn run(&mut self, text: Vec<Value>) -> Result<Vec<Value>> {
        let mut rows = Vec::new();
        for text in &text {
            rows.push(self.tokens(&format!("{}{}", self.config.prefix, crate::text_of(text)?))?);
        }
        let on_gpu = || self.model.metadata("rayorch.device").is_some_and(|on| on != "cpu");
        let pad = self.config.pad.unwrap_or_else(on_gpu);
        let mut vectors = Vec::new();
        for rows in rows.chunks(if pad { usize::MAX } else { 1 }) {
            vectors.extend(self.vectors(rows)?);
        }
        let attach = |(text, vector)| crate::with_entry(text, "embedding", vector);
        Ok(text.into_iter().zip(vectors).map(attach).collect())
    }
}

impl Embed {
    fn tokens(&mut self, text: &str) -> Result<Vec<i64>> {
        let most = self.config.max_tokens;
        let encode = |text, most| self.model.encode(text, true, Some(most)).map(|it| it.ids);
        let mut start = head(text, most.saturating_mul(BYTES_FOR_EACH_TOKEN).min(MOST_BYTES));
        // One token more than fits shows that the text is cut.
        let mut ids = encode(start, most.saturating_add(1))?;
        if ids.len() <= most && start.len() < text.len() {
            start = head(text, MOST_BYTES);
            ids = encode(start, most.saturating_add(1))?;
        }
        let is_cut = ids.len() > most || start.len() < text.len();
        if is_cut {
            ids = encode(start, most)?;
        }
        if is_cut && !std::mem::replace(&mut self.warned_of_cut, true) {
            log::warn!("text is longer than `max_tokens` ({most}); only its start is embedded");
        }
        if ids.is_empty() {
            bail!("the text has no tokens");
        }
        Ok(ids.into_iter().map(i64::from).collect())
    }

    fn vectors(&self, rows: &[Vec<i64>]) -> Result<Vec<Value>> {
        let model = &self.model;
        let length = rows.iter().map(Vec::len).max().unwrap_or(0);
        let declared = rayorch_model::inputs(model).context("the model lists no inputs")??;
        let mut inputs = Vec::new();
        for rayorch_model::Input { name, .. } in &declared {
            let of_token: fn(i64) -> i64 = match name.as_str() {
                "input_ids" => |id| id,
                "attention_mask" => |_| 1,
                "token_type_ids" => |_| 0,
                _ => bail!("model `{}` takes `{name}`, unlike a text encoder", model.name()),
            };
            let cells = rows.iter().flat_map(|row| (0..length).map(|at| row.get(at).copied()));
            let values: Vec<_> = cells.map(|id| id.map_or(0, of_token)).collect();
            inputs.push((name.as_str(), Tensor::new(&[rows.len(), length], &values)?));
        }
        let outputs = model.run(inputs)?;
        let (dims, states) = (outputs.first()?.dims(), outputs.first()?.data::<f32>()?);
        // Some exports pool by themselves, and give one state for each text.
        let (tokens, width) = match dims[..] {
            [count, tokens, width @ (1..)] if (count, tokens) == (rows.len(), length) => {
                (tokens, width)
            }
            [count, width @ (1..)] if count == rows.len() => (1, width),
            _ => bail!("model `{}` gives {dims:?}, not a state for each token", model.name()),
        };
        let pool = |(states, row): (&[f32], &Vec<i64>)| {
            self.pool(&states[..row.len().min(tokens) * width], width)
        };
        states.chunks_exact(tokens * width).zip(rows).map(pool).collect()
    }

    fn pool(&self, states: &[f32], width: usize) -> Result<Value> {
        let states = match self.config.pooling {
            Pooling::Mean => states,
            Pooling::Cls => &states[..width],
        };
        let mut sums = vec![0.0; width];
        for state in states.chunks_exact(width) {
            sums.iter_mut().zip(state).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        let norm = sums.iter().map(|sum| sum * sum).sum::<f64>().sqrt();
        if !norm.is_finite() {
            bail!("the model gave numbers that are not finite");
        }
        let divisor =
            if self.config.normalize { norm.max(1e-12) } else { (states.len() / width) as f64 };
        // Formatting as `f32` and parsing back keeps JSON output to the digits that a 32-bit float
        // has.
        let short = |sum: &f64| Ok(Value::Float(((sum / divisor) as f32).to_string().parse()?));
        sums.iter().map(short).collect::<Result<_>>().map(Value::List)
    }
}
