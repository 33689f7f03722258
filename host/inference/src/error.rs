//! The two ways to go wrong: a model cannot be had at all, or one inference fails.

use std::fmt;

/// A model, the runtime or a device is missing or unusable. No input is to blame, so a run stops.
#[derive(Debug, Clone, thiserror::Error)]
pub struct Unavailable {
    problem: String,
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

    pub(crate) fn io(action: &str, path: &std::path::Path, error: impl fmt::Display) -> Self {
        Self::new(format!("cannot {action} {}: {error}", path.display()))
    }

    /// What is wrong, without the advice.
    pub fn problem(&self) -> &str {
        &self.problem
    }
}

impl fmt::Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.problem)?;
        self.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

/// One request of a guest failed.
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

    pub(crate) fn from_ort<R>(error: ort::Error<R>) -> Self {
        use ort::ErrorCode;
        let message = error.message().trim();
        if is_out_of_memory(message) {
            return Self::new(InferErrorKind::OutOfMemory, format!("out of memory: {message}"));
        }
        let kind = match error.code() {
            code if code == ErrorCode::DeviceReset || is_device_lost(message) => {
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

/// Every later inference would fail too, and each would be blamed on its input.
fn is_device_lost(message: &str) -> bool {
    // No such device, no kernel for it, an ECC fault, and the faults that spoil a CUDA context.
    const LASTING_CUDA_ERRORS: [u32; 14] =
        [46, 100, 209, 214, 700, 702, 710, 714, 715, 716, 717, 718, 719, 999];
    // cuDNN and cuFFT are loaded only when an operator first needs them.
    message.contains("cuDNN is unavailable")
        || message.contains("cuFFT is unavailable")
        || message.contains("cuDNN handle is required")
        || LASTING_CUDA_ERRORS.iter().any(|code| message.contains(&format!("CUDA failure {code}:")))
}

/// ONNX Runtime has no code for this: its arena, CUDA, cuBLAS and cuDNN each have their own words.
fn is_out_of_memory(message: &str) -> bool {
    const SIGNS: [&str; 6] = [
        "is smaller than requested bytes",
        "Failed to allocate memory",
        "out of memory",
        "_ALLOC_FAILED",
        "_ALLOCATION_FAILED",
        "bad_alloc",
    ];
    SIGNS.iter().any(|sign| message.contains(sign))
}
