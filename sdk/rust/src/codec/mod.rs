//! Serde for the value format: CBOR with text-keyed maps and tagged blob ids.
//!
//! Types look as they do in `serde_json`: a struct is a map, a unit variant is its name, and any
//! other variant is a map of one entry. The SDK has its own serializer because general CBOR crates
//! lose a blob's tag inside flattened structs and tagged enums.

mod de;
mod ser;

use std::fmt::{self, Display};

pub use de::decode;
pub(crate) use de::decode_config;
pub use ser::encode;

const BLOB_TAG: u64 = 29282;
/// `Blob` serializes as a newtype struct of this name, which tells the encoder to write the tag.
pub(crate) const BLOB_NAME: &str = "$rayorch::Blob";

/// A value that does not fit its type, or the format.
#[derive(Debug)]
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    /// Keys and indices, innermost first.
    path: Vec<String>,
    message: String,
}

impl Error {
    fn new(message: impl Display) -> Self {
        Self(Box::new(Details { path: Vec::new(), message: message.to_string() }))
    }

    fn within(mut self, key: impl Display) -> Self {
        self.0.path.push(key.to_string());
        self
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.0.path.is_empty() {
            let path: Vec<_> = self.0.path.iter().rev().map(String::as_str).collect();
            write!(formatter, "at `{}`: ", path.join("."))?;
        }
        formatter.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

impl serde::ser::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl serde::de::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }

    fn invalid_type(found: serde::de::Unexpected<'_>, expected: &dyn serde::de::Expected) -> Self {
        use serde::de::Unexpected;
        let found = match found {
            Unexpected::NewtypeStruct => Unexpected::Other("a blob"),
            Unexpected::Unit => Unexpected::Other("null"),
            Unexpected::Seq => Unexpected::Other("a list"),
            Unexpected::Map => Unexpected::Other("a map"),
            // Long text may be a whole document, so leave it out of the message.
            Unexpected::Str(text) if text.len() > 60 => Unexpected::Other("text"),
            other => other,
        };
        Self::new(format_args!("expected {expected}, found {found}"))
    }
}

impl From<minicbor::decode::Error> for Error {
    fn from(error: minicbor::decode::Error) -> Self {
        Self::new(error)
    }
}

impl<E: Display> From<minicbor::encode::Error<E>> for Error {
    fn from(error: minicbor::encode::Error<E>) -> Self {
        Self::new(error)
    }
}
