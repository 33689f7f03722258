use std::io;
use std::path::PathBuf;

const MOVE_OR_RESTART: &str =
    "help: move it away to keep going, or pass --restart to write everything again";

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot read the input {input}: {cause}")]
    BadInput { input: PathBuf, cause: io::Error },
    /// One sentence for each INPUT.
    #[error("{}", .0.join("\n"))]
    NoFiles(Vec<String>),
    #[error("cannot {action} {path}: {cause}")]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("{0} is in the way: this run did not write it\nhelp: move it, or choose another OUT")]
    InTheWay(PathBuf),
    #[error("{0} is shorter than it was written\n{MOVE_OR_RESTART}")]
    Shortened(PathBuf),
    #[error(
        "{journal}, which held the rows of {shard}, is gone or cut short\n\
         help: pass --restart to write everything again"
    )]
    JournalLost { journal: PathBuf, shard: String },
    #[error(transparent)]
    Register(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    pub(crate) fn io(action: &'static str, path: impl Into<PathBuf>, cause: io::Error) -> Self {
        Self::Io { action, path: path.into(), cause }
    }
}

/// The cause to give when a shard or journal does not hold what was written to it.
pub(crate) fn altered() -> io::Error {
    io::Error::other(format!("it has changed since it was written\n{MOVE_OR_RESTART}"))
}
