use std::fmt::Display;
use std::io;

/// Why a file or a row cannot be read. The text is part of the fingerprint of an unreadable file,
/// so a new wording makes a resumed run try that file once more.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Value(#[from] rayorch_values::ValueError),
    /// The content breaks the rules of its format, or a limit of ours.
    #[error("{0}")]
    Malformed(String),
    #[error(
        "it is not valid {0}; save the file as UTF-8, or name its encoding, \
         as in `--set source.encoding=windows-1252`"
    )]
    Undecodable(&'static str),
    #[error("there is no column `{column}` among {}", .among.join(", "))]
    NoColumn { column: String, among: Vec<String> },
    #[error("{place}: {cause}")]
    At { place: String, cause: Box<ReadError> },
}

impl ReadError {
    pub(super) fn malformed(problem: impl Display) -> Self {
        Self::Malformed(problem.to_string())
    }

    /// Says in which column, line or member the trouble is.
    pub(super) fn at(self, place: String) -> Self {
        Self::At { place, cause: Box::new(self) }
    }
}
