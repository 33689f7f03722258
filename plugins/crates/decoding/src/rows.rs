//! Gives sequences the rows of a cache, and steps them until all have finished.

use rayorch_sdk::nn::{Cache, Model, Tensor};
use rayorch_sdk::{FailureKind, Result};

use crate::decoder::{self, Chosen, Feed};

/// One input on its way through the model.
pub trait Sequence {
    type Output;

    /// The most tokens that its row will hold.
    fn room(&self) -> usize;

    /// Fills `row` with all that comes before the first step, such as images and a prompt.
    fn start(&mut self, cache: &Cache, row: usize) -> Result<()>;

    /// The one token to append in the next step.
    fn feed(&mut self) -> Feed;

    /// Takes the token that the step chose.
    fn take(&mut self, chosen: Chosen) -> Result<Progress<Self::Output>>;
}

pub enum Progress<T> {
    Step,
    /// Asks for another call of [`Sequence::start`].
    Start,
    Finished(T),
}

/// Returns each sequence's output, in order. An error among `sequences` is passed through, and a
/// sequence that fails does not disturb the others. `shared` has the decoder's inputs that are the
/// same in every step.
pub fn run<S: Sequence>(
    model: &Model,
    sequences: Vec<Result<S>>,
    shared: &[(&str, &Tensor)],
) -> Result<Vec<Result<S::Output>>> {
    let (mut results, mut waiting) = (Vec::new(), Vec::new());
    for (index, sequence) in sequences.into_iter().enumerate() {
        match sequence {
            Ok(sequence) => waiting.push((index, sequence)),
            Err(failure) => results.push((index, Err(failure))),
        }
    }
    if let Some(room) = waiting.iter().map(|(_, sequence)| sequence.room()).max() {
        let cache = Cache::open(model, waiting.len(), room)?;
        let mut rows = Rows { capacity: cache.rows(), cache, live: Vec::new(), results };
        for (index, sequence) in waiting {
            while rows.live.len() == rows.capacity {
                rows.step(shared)?;
            }
            rows.live.push((index, sequence));
            rows.advance(rows.live.len() - 1, Ok(Progress::Start))?;
        }
        while !rows.live.is_empty() {
            rows.step(shared)?;
        }
        results = rows.results;
    }
    results.sort_by_key(|&(index, _)| index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

struct Rows<S: Sequence> {
    cache: Cache,
    capacity: usize,
    /// The sequence in each row from the first, with its place in the batch.
    live: Vec<(usize, S)>,
    results: Vec<(usize, Result<S::Output>)>,
}

impl<S: Sequence> Rows<S> {
    fn step(&mut self, shared: &[(&str, &Tensor)]) -> Result<()> {
        let feeds: Vec<_> = self.live.iter_mut().map(|(_, sequence)| sequence.feed()).collect();
        let chosen = decoder::step(&self.cache, &feeds, shared)?;
        // From the last row, so that one which moves into a gap has already taken its token.
        for (row, chosen) in chosen.into_iter().enumerate().rev() {
            let progress = self.live[row].1.take(chosen);
            self.advance(row, progress)?;
        }
        Ok(())
    }

    fn advance(&mut self, row: usize, progress: Result<Progress<S::Output>>) -> Result<()> {
        let result = match progress {
            Ok(Progress::Step) => return Ok(()),
            Ok(Progress::Start) => {
                let started = self.live[row].1.start(&self.cache, row);
                return self.advance(row, started.map(|()| Progress::Step));
            }
            Ok(Progress::Finished(output)) => Ok(output),
            Err(failure) if matches!(failure.kind(), FailureKind::Record | FailureKind::Group) => {
                Err(failure)
            }
            Err(failure) => return Err(failure),
        };
        // A graph runs on adjacent rows, so the last one takes the place of the one that leaves.
        let (index, _) = self.live.swap_remove(row);
        if row < self.live.len() {
            self.cache.copy_row(self.live.len(), row)?;
        }
        self.results.push((index, result));
        Ok(())
    }
}
