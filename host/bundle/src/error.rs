use std::fmt::Display;
use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file or reference that the user wrote is wrong.
    Usage,
    /// The bundle is malformed or has been altered.
    Damaged,
    /// The bundle is intact, but too few trusted keys have signed it.
    Untrusted,
    /// The policy or a pinned digest forbids it, whoever signed.
    Refused,
    /// A file or a registry could not be read or written.
    Io,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        // Parts of a message come from the bundle, and could hold terminal escape sequences.
        let unsafe_to_print = |letter: char| letter.is_control() && letter != '\n';
        Self { kind, message: message.to_string().replace(unsafe_to_print, "\u{fffd}") }
    }

    pub(crate) fn io(action: &str, path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |error| {
            Self::new(ErrorKind::Io, format!("cannot {action} {}: {error}", path.display()))
        }
    }

    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Names the file or reference that the error concerns.
    #[must_use]
    pub fn about(self, subject: impl Display) -> Self {
        Self::new(self.kind, format_args!("{subject}: {}", self.message))
    }
}

macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($message)+))
    };
}

macro_rules! ensure {
    ($condition:expr, $($error:tt)+) => {
        if !$condition {
            return Err($crate::error::error!($($error)+));
        }
    };
}

pub(crate) use {ensure, error};
