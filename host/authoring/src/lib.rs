//! Scaffolds, builds and tests plugin projects.
//!
//! The binary carries every SDK and the WIT, and lays them out in a project's `.plugin/`. A
//! project therefore needs no checkout and no package of ours, and follows the installed host.

mod build;
mod embedded;
mod error;
mod language;
mod project;
mod samples;
mod tools;

pub use error::{Error, Result};
pub use language::Language;
pub use project::Project;
pub use samples::{Answer, Sample, Tester};
