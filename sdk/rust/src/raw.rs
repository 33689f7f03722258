//! The trait behind `#[stage]`. Implement it by hand when a stage's ports depend on its config,
//! and read and write the values with [`codec`].

use serde::Deserialize;

pub use crate::bindings::exports::rayorch::stage::stage::{Grain, Outcome, Port, Shape, Signature};
use crate::{Context, Result, codec};

pub trait Stage: 'static {
    const NAME: &'static str;

    /// Called once for each instance, and also by `rayorch-host check`, so load nothing large here.
    fn init(config: Config<'_>) -> Result<Self>
    where
        Self: Sized;

    fn signature(&self) -> Signature;

    /// Returns one outcome for each Grain, in order. An `Err` of any [kind](crate::FailureKind) but
    /// a fatal one makes the host retry the batch.
    fn run_grains(&mut self, batch: &[Grain]) -> Result<Vec<Outcome>>;
}

/// A stage's `config` table, still encoded.
#[derive(Debug, Clone, Copy)]
pub struct Config<'a>(&'a [u8]);

impl<'a> Config<'a> {
    pub fn new(encoded: &'a [u8]) -> Self {
        Self(encoded)
    }

    /// Deserializes the table. A key that `T` does not know is an error.
    pub fn parse<T: Deserialize<'a>>(self) -> Result<T> {
        codec::decode_config(self.0).context("bad config")
    }
}
