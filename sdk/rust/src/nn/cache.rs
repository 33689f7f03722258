//! Runs a checkpoint, whose state the host keeps from one call to the next.

use std::borrow::Borrow;
use std::ops::Range;

use super::{Model, Outputs, Tensor, failure, require_host};
use crate::Result;
use crate::bindings::v0_2::rayorch::stage::sequences;

/// The state of several sequences, one in each row, on one device: a key-value cache.
///
/// It counts against that device's memory, and other stages may be waiting for the room, so it
/// lasts only until the batch that opened it returns.
#[derive(Debug)]
pub struct Cache {
    model: String,
    held: sequences::Cache,
}

impl Cache {
    /// Opens a cache of zeros, in which each row has room for `tokens`. This waits while other
    /// caches fill the devices, and the wait does not count against the stage's `timeout`. If no
    /// device could ever hold `rows`, the cache has [fewer](Self::rows).
    pub fn open(model: &Model, rows: usize, tokens: usize) -> Result<Self> {
        require_host()?;
        let held = sequences::Cache::open(&model.name, rows.try_into()?, tokens.try_into()?);
        let held = held.map_err(|error| failure(&model.name, &error))?;
        Ok(Self { model: model.name.clone(), held })
    }

    /// How many rows the cache has, which is at least one.
    pub fn rows(&self) -> usize {
        self.held.rows() as usize
    }

    /// Runs one of the model's graphs on `rows`, and updates their state in place. The outputs stay
    /// on the device until they are read, and may be inputs of later calls on this cache. Errors
    /// have the kinds that [`Model::run`] gives them.
    pub fn compute<'a, T: Borrow<Tensor>>(
        &self,
        graph: &str,
        rows: Range<usize>,
        inputs: impl IntoIterator<Item = (&'a str, T)>,
    ) -> Result<Outputs> {
        let inputs: Vec<(&str, T)> = inputs.into_iter().collect();
        let mut lent = Vec::with_capacity(inputs.len());
        for (name, tensor) in &inputs {
            let tensor: &Tensor = tensor.borrow();
            lent.push(((*name).to_owned(), &tensor.0));
        }
        let (first, count) = (rows.start.try_into()?, rows.len().try_into()?);
        let outputs = self.held.compute(graph, first, count, &lent);
        outputs.map(Outputs::new).map_err(|error| failure(&self.model, &error))
    }

    /// Copies a row over another, so that the rows still in use can be kept together.
    pub fn copy_row(&self, source: usize, target: usize) -> Result<()> {
        let copied = self.held.copy_row(source.try_into()?, target.try_into()?);
        copied.map_err(|error| failure(&self.model, &error))
    }
}
