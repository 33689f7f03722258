//! The flow language: assignments of Calls and primitives to Port names.
//!
//! ```text
//! pages    = expand(split(pdf))
//! markdown = assemble(reduce(ocr(pages)))
//! ```

mod compile;
mod syntax;

pub use compile::{PRIMITIVES, Scope, compile, unknown_stage};
pub use syntax::{Flow, is_name, parse};

pub use crate::diagnostic::{Diagnostic, closest};
