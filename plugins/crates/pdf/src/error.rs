use std::fmt;

/// Why a file, or one page of it, cannot be read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    Empty,
    NotPdf,
    Truncated,
    Corrupt,
    NoPages,
    MissingPages { declared: usize, found: usize },
    NeedsPassword,
    WrongPassword,
    UnsupportedEncryption,
    NoSuchPage { number: u32, count: usize },
    DamagedPage { number: u32, part: &'static str },
    Png(String),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => write!(f, "the file is empty"),
            Self::NotPdf => write!(f, "the file is not a PDF: it has no %PDF header"),
            Self::Truncated => write!(f, "the PDF is truncated: it stops before its trailer"),
            Self::Corrupt => write!(f, "the PDF is corrupt: its page tree cannot be read"),
            Self::NoPages => write!(f, "the PDF has no pages"),
            Self::MissingPages { declared, found } => {
                write!(f, "the PDF is corrupt: only {found} of its {declared} pages can be found")
            }
            Self::NeedsPassword => {
                write!(
                    f,
                    "the PDF is encrypted and needs a password: set stages.split.config.password"
                )
            }
            Self::WrongPassword => write!(f, "the PDF is encrypted, and the password is wrong"),
            Self::UnsupportedEncryption => {
                write!(f, "the PDF is encrypted by a method that is unsupported or damaged")
            }
            Self::NoSuchPage { number, count } => {
                write!(f, "there is no page {number}: the PDF has pages 1 to {count}")
            }
            Self::DamagedPage { number, part } => {
                write!(
                    f,
                    "the PDF is corrupt: {part} of page {number} cannot be decoded \
                     (stages.split.config.salvage = true takes what is left)"
                )
            }
            Self::Png(cause) => write!(f, "cannot encode a PNG: {cause}"),
        }
    }
}

impl std::error::Error for Error {}
