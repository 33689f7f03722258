//! Scaffolds, builds and tests plugin projects.
//!
//! [`Project::create`] copies a template, [`Project::build`] compiles it to a component, and a
//! [`Tester`] runs its stages on [`Sample`]s in the real sandbox. The binary embeds every SDK and
//! the WIT, and writes those that a project needs to its `.plugin/` before each build. A project
//! therefore needs no checkout or package of ours, and always matches the installed host.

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
