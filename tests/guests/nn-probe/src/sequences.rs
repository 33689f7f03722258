//! Uses a checkpoint's caches, as a decoder would and as none should.

use std::cell::RefCell;
use std::time::{Duration, SystemTime};

use rayorch_sdk::nn::{Cache, Model, Tensor};
use rayorch_sdk::{Context, Result, stage};
use serde::{Deserialize, Serialize};

#[derive(Deserialize)]
pub struct Prompt {
    ids: Vec<i64>,
    reply_tokens: usize,
}

/// Greedy replies. Prompts go in pieces, and the last live row moves into each finished one.
#[stage]
pub fn generate(prompts: Vec<Prompt>) -> Result<Vec<Vec<i64>>> {
    let tokens = prompts.iter().map(|it| it.ids.len() + it.reply_tokens).max().unwrap_or(0);
    let cache = Cache::open(&Model::new("m"), prompts.len(), tokens)?;
    let mut replies = Vec::new();
    for (row, prompt) in prompts.iter().enumerate() {
        let mut next = Vec::new();
        for (done, piece) in (0..).step_by(16).zip(prompt.ids.chunks(16)) {
            next = step(&cache, &Step::new(row, vec![piece.to_vec()], vec![done]))?;
        }
        replies.push(next);
    }
    let mut live: Vec<usize> = (0..prompts.len()).collect();
    loop {
        while let Some(row) =
            live.iter().position(|&it| replies[it].len() == prompts[it].reply_tokens)
        {
            cache.copy_row(live.len() - 1, row)?;
            live.swap_remove(row);
        }
        if live.is_empty() {
            return Ok(replies);
        }
        let ids = live.iter().map(|&it| replies[it][replies[it].len() - 1..].to_vec()).collect();
        let lengths = live.iter().map(|&it| (prompts[it].ids.len() + replies[it].len() - 1) as i32);
        let next = step(&cache, &Step::new(0, ids, lengths.collect()))?;
        live.iter().zip(next).for_each(|(&it, next)| replies[it].push(next));
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Step {
    graph: Option<String>,
    first: usize,
    /// By default, one for each row of `ids`.
    count: Option<usize>,
    ids: Vec<Vec<i64>>,
    lengths: Vec<i32>,
    adjust_id: i64,
    /// Gives `top_k` this name.
    rename: Option<String>,
}

impl Step {
    fn new(first: usize, ids: Vec<Vec<i64>>, lengths: Vec<i32>) -> Self {
        Self { first, ids, lengths, ..Self::default() }
    }
}

fn step(cache: &Cache, step: &Step) -> Result<Vec<i64>> {
    let rows = step.ids.len();
    let floats = |dims: &[usize], value: f32| Tensor::new(dims, &vec![value; rows]);
    let (ids, zeros) = (step.ids.concat(), floats(&[rows], 0.0)?);
    let inputs = [
        ("ids", &Tensor::new(&[rows, ids.len() / rows], &ids)?),
        ("lengths", &Tensor::new(&[step.lengths.len()], &step.lengths)?),
        ("adjust_ids", &Tensor::new(&[rows, 1], &vec![step.adjust_id; rows])?),
        ("adjust_penalty", &floats(&[rows, 1], 1.0)?),
        ("adjust_bias", &floats(&[rows, 1], 0.0)?),
        (step.rename.as_deref().unwrap_or("top_k"), &Tensor::new(&[1], &[1_i64])?),
        ("top_p", &floats(&[rows], 1.0)?),
        ("temperature", &zeros),
        ("uniform", &zeros),
    ];
    let rows = step.first..step.first + step.count.unwrap_or(rows);
    let outputs = cache.compute(step.graph.as_deref().unwrap_or("decoder"), rows, inputs)?;
    Ok(outputs.get("next")?.data::<i64>()?.to_vec())
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// Rows and tokens. The other actions use the cache that was opened last.
    Open(usize, usize),
    Step(Step),
    Copy(usize, usize),
    Close,
    SleepMillis(u64),
    /// Tells the time, in microseconds.
    Now,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Reply {
    Numbers(Vec<i64>),
    Failure(String),
}

thread_local! {
    /// A cache that is not closed stays here for the next batch.
    static CACHES: RefCell<Vec<Cache>> = const { RefCell::new(Vec::new()) };
}

/// One reply for each action.
#[stage]
pub fn script(actions: Vec<Action>) -> Vec<Reply> {
    let reply = |action| match CACHES.with_borrow_mut(|caches| act(caches, action)) {
        Ok(numbers) => Reply::Numbers(numbers),
        Err(failure) => Reply::Failure(format!("{:?}: {failure}", failure.kind())),
    };
    actions.into_iter().map(reply).collect()
}

fn act(caches: &mut Vec<Cache>, action: Action) -> Result<Vec<i64>> {
    let last = caches.last().context("no cache is open");
    match action {
        Action::Open(rows, tokens) => {
            let cache = Cache::open(&Model::new("m"), rows, tokens)?;
            let rows = cache.rows() as i64;
            caches.push(cache);
            return Ok(vec![rows]);
        }
        Action::Step(asked) => return step(last?, &asked),
        Action::Now => return Ok(vec![SystemTime::UNIX_EPOCH.elapsed()?.as_micros() as i64]),
        Action::Copy(source, target) => last?.copy_row(source, target)?,
        Action::Close => drop(caches.pop()),
        Action::SleepMillis(millis) => std::thread::sleep(Duration::from_millis(millis)),
    }
    Ok(Vec::new())
}
