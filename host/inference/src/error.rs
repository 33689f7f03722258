//! The two kinds of error: a model cannot be used at all, or one request to it fails.

mod signs;

use std::fmt;
use std::path::Path;

use signs::{is_device_fault, is_out_of_memory};

/// A model, the runtime or a device is missing or unusable. No input is to blame, so a run stops.
#[derive(Debug, Clone, thiserror::Error)]
pub struct Unavailable {
    pub(crate) problem: String,
    help: Option<String>,
}

impl Unavailable {
    pub(crate) fn new(problem: impl Into<String>) -> Self {
        Self { problem: problem.into(), help: None }
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    pub(crate) fn context(self, context: impl fmt::Display) -> Self {
        Self { problem: format!("{context}: {}", self.problem), ..self }
    }

    pub(crate) fn io(action: &str, path: &Path) -> impl FnOnce(std::io::Error) -> Self {
        move |error| Self::new(format!("cannot {action} {}: {error}", path.display()))
    }
}

impl fmt::Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.problem)?;
        self.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

/// Loading a model or running one inference failed. A guest sees this as a wasi-nn error.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct InferError {
    pub kind: InferErrorKind,
    pub message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum InferErrorKind {
    InvalidArgument,
    InvalidModel,
    /// The deadline passed, or the instance was interrupted.
    Stopped,
    OutOfMemory,
    Unsupported,
    Forbidden,
    /// The GPU or one of its libraries has failed for good, so the run must stop.
    DeviceLost,
    Runtime,
}

impl InferError {
    pub(crate) fn new(kind: InferErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(InferErrorKind::InvalidArgument, message)
    }

    pub(crate) fn invalid_model(message: impl Into<String>) -> Self {
        Self::new(InferErrorKind::InvalidModel, message)
    }
}

impl<R> From<ort::Error<R>> for InferError {
    fn from(error: ort::Error<R>) -> Self {
        use ort::ErrorCode;
        let message = error.message().trim();
        if is_out_of_memory(message) {
            return Self::new(InferErrorKind::OutOfMemory, format!("out of memory: {message}"));
        }
        let kind = match error.code() {
            code if code == ErrorCode::DeviceReset || is_device_fault(message) => {
                InferErrorKind::DeviceLost
            }
            ErrorCode::InvalidArgument => InferErrorKind::InvalidArgument,
            ErrorCode::InvalidProtobuf | ErrorCode::InvalidGraph | ErrorCode::NoModel => {
                InferErrorKind::InvalidModel
            }
            ErrorCode::NotImplemented => InferErrorKind::Unsupported,
            _ => InferErrorKind::Runtime,
        };
        Self::new(kind, message)
    }
}
