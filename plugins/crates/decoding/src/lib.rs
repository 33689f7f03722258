//! The decode loop, which text generation and speech recognition share.
//!
//! A stage makes a [`Sequence`] of each input and hands them all to [`run`]. That gives each a row of
//! one key-value cache, where it feeds its prompt alone. Then all rows take steps together, a token
//! at a time, and a row that finishes makes room for one that waits.
//!
//! The model's `decoder` graph chooses each token, so no logits cross into the sandbox. Everything
//! that steers the choice is a row's own, which is why a result does not depend on its batch.

pub mod checkpoint;
mod decoder;
mod repetition;
mod rows;
mod sampling;

pub use decoder::{Adjustment, Chosen, Feed, append};
pub use repetition::Repetition;
pub use rows::{Progress, Sequence, run};
pub use sampling::{Random, Sampling};
