use std::io;
use std::path::{Path, PathBuf};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Something that the user wrote is wrong.
    #[error("{0}")]
    Usage(String),
    #[error("there is no SDK for `{0}`: choose rust, python, js, ts or c")]
    UnknownLanguage(String),
    #[error("{tool} is needed and was not found\nhelp: {help}")]
    MissingTool { tool: &'static str, help: &'static str },
    /// A tool or a stage failed.
    #[error("{0}")]
    Failed(String),
    #[error("cannot {action} {}: {cause}", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }
}
