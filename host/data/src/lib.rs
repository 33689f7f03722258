//! Reads a pipeline's inputs and writes its results, on a disk or in an object store.
//!
//! A [`source::Listing`] finds the files, and a [`source::Source`] turns each into [`Input`]s with
//! their values. Results go through a [`sink::Writer`] into the [`out::Folder`].
//!
//! - The crate knows nothing of plans or lineage. What a sink must remember across a crash, it
//!   hands to a [`sink::Register`] that the caller supplies.
//! - A bad file or value fails one input. An [`Error`] is for what stops the whole run.
//! - Everything streams, so memory does not grow with the number of files or rows.

mod compression;
mod error;
mod input;
pub mod out;
pub mod settings;
pub mod sink;
pub mod source;
pub mod store;
pub mod text;

pub use error::{Error, Result};
pub use input::{Input, InputKey};
