use std::fmt::Display;
use std::path::Path;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The pipeline is wrong. The text is a whole report, with the lines it points at.
    #[error("{0}")]
    Pipeline(String),
    /// The request is wrong, and nothing has run.
    #[error("{0}")]
    Usage(String),
    /// The run cannot go on.
    #[error("{0}")]
    Run(String),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn usage(cause: impl Display) -> Self {
        Self::Usage(cause.to_string())
    }

    pub(crate) fn run(cause: impl Display) -> Self {
        Self::Run(cause.to_string())
    }

    pub(crate) fn io(action: &str, path: impl AsRef<Path>, cause: impl Display) -> Self {
        Self::Run(format!("cannot {action} {}: {cause}", path.as_ref().display()))
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        // SQLite calls a failed write to the index of its log a plain I/O error.
        let hint = match error.sqlite_extended_error_code() {
            Some(rusqlite::ffi::SQLITE_IOERR_SHMSIZE) => {
                ": a file cannot grow; perhaps the disk is full"
            }
            _ => "",
        };
        Self::Run(format!("cannot use the ledger: {error}{hint}"))
    }
}

impl From<rayorch_core::Contradiction> for Error {
    fn from(error: rayorch_core::Contradiction) -> Self {
        Self::run(error)
    }
}

impl From<rayorch_data::Error> for Error {
    fn from(error: rayorch_data::Error) -> Self {
        use rayorch_data::Error::{BadInput, NoFiles};
        if let BadInput { .. } | NoFiles(_) = error { Self::usage(error) } else { Self::run(error) }
    }
}
