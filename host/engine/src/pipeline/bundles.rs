//! What finding a pipeline and finding its plugins both need of bundles.

use std::path::{Component, Path, PathBuf};

use rayorch_bundle::{Bundle, Error, ErrorKind, Location};
use rayorch_core::flow::Diagnostic;

/// The verified bundle that a pipeline came out of.
pub(crate) struct Unpacked {
    pub bundle: Bundle,
    /// Where its files are.
    pub folder: PathBuf,
}

impl Unpacked {
    /// `path` relative to the bundle, or None if it leads outside. A bundle holds no links.
    pub fn inside(&self, path: &Path) -> Option<PathBuf> {
        let mut inside = PathBuf::new();
        for part in path.strip_prefix(&self.folder).ok()?.components() {
            match part {
                Component::ParentDir => inside.pop().then_some(())?,
                Component::CurDir => {}
                name => inside.push(name),
            }
        }
        Some(inside)
    }
}

pub(super) fn diagnostic(error: &Error) -> Diagnostic {
    let text = error.to_string().replace("\nnote: ", "; ");
    match text.split_once("\nhelp: ") {
        Some((message, help)) => Diagnostic::new(message).help(help),
        None => Diagnostic::new(text),
    }
}

/// Whether a registry failed, which is no mistake of the user's.
pub(super) fn is_unreachable(location: &Location, error: &Error) -> bool {
    matches!(location, Location::Registry(_)) && error.kind() == ErrorKind::Io
}
