//! `wasi:nn/errors`.

use rayorch_inference::{InferError, InferErrorKind};
use rayorch_values::Charge;
use wasmtime::component::Resource;

use super::NnView;
use super::allowance::{Exceeded, charge};
use super::bindings::wasi::nn::errors::{self, ErrorCode};

/// What a fallible wasi-nn function returns: a trap, an error for the guest, or a value.
pub(super) type Reply<T> = wasmtime::Result<Result<T, Resource<HeldError>>>;

pub struct HeldError {
    error: NnError,
    _charge: Charge,
}

/// An error that the guest receives and may handle, unlike a trap.
pub(super) struct NnError {
    code: ErrorCode,
    pub message: String,
}

impl NnError {
    pub fn not_granted(model: &str) -> Self {
        let message = format!("`{model:.80}` is not granted: add it to the stage's `models`");
        Self::new(ErrorCode::NotFound, message)
    }

    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }
}

impl From<InferError> for NnError {
    fn from(error: InferError) -> Self {
        let code = match error.kind {
            InferErrorKind::InvalidArgument => ErrorCode::InvalidArgument,
            InferErrorKind::InvalidModel => ErrorCode::InvalidEncoding,
            InferErrorKind::Stopped => ErrorCode::Timeout,
            InferErrorKind::Unsupported => ErrorCode::UnsupportedOperation,
            InferErrorKind::Forbidden => ErrorCode::Security,
            // Running out of memory belongs here: a smaller batch or a later attempt may fit.
            _ => ErrorCode::RuntimeError,
        };
        Self::new(code, error.message)
    }
}

impl From<Exceeded> for NnError {
    fn from(error: Exceeded) -> Self {
        Self::new(ErrorCode::TooLarge, error.to_string())
    }
}

impl NnView<'_> {
    /// Hands the error to the guest, unless the device is at fault and so the run must stop.
    pub(super) fn fail<T>(&mut self, error: InferError) -> Reply<T> {
        match error.kind {
            InferErrorKind::DeviceLost => Err(self.ctx.lose_device(&error)),
            _ => self.refuse(error),
        }
    }

    pub(super) fn refuse<T>(&mut self, error: impl Into<NnError>) -> Reply<T> {
        let error = error.into();
        let _charge = charge(&self.ctx.allowance, error.message.len())?;
        Ok(Err(self.table.push(HeldError { error, _charge })?))
    }
}

impl errors::Host for NnView<'_> {}

impl errors::HostError for NnView<'_> {
    fn code(&mut self, error: Resource<HeldError>) -> wasmtime::Result<ErrorCode> {
        Ok(self.table.get(&error)?.error.code)
    }

    fn data(&mut self, error: Resource<HeldError>) -> wasmtime::Result<String> {
        Ok(self.table.get(&error)?.error.message.clone())
    }

    fn drop(&mut self, error: Resource<HeldError>) -> wasmtime::Result<()> {
        Ok(self.table.delete(error).map(drop)?)
    }
}
