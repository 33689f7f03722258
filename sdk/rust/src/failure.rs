//! The ways in which a stage can fail: for one Grain, a group of them, an attempt or the whole run.

use std::cell::Cell;
use std::error::Error;
use std::fmt::{self, Display};

use crate::bindings::v0_2::rayorch::stage::run;

thread_local! {
    /// The host's `give-up`. Only [`Failure::fatal`] names that function, so the linker leaves the
    /// import out of a plugin that never makes such a failure, and older hosts can still run it.
    static GIVE_UP: Cell<Option<fn(&str)>> = const { Cell::new(None) };
}

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Why a Grain has no outputs. `?` turns any ordinary error into a record failure.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Failure {
    kind: FailureKind,
    message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    Record,
    Group,
    Attempt,
    Fatal,
}

impl Failure {
    /// Fails this Grain for good, as for a corrupt input. The host does not retry it.
    pub fn record(message: impl Display) -> Self {
        Self { kind: FailureKind::Record, message: message.to_string() }
    }

    /// Fails this Grain for good, and makes the host skip this step for the unfinished Grains that
    /// have the same parent, such as the other pages of a PDF.
    pub fn group(message: impl Display) -> Self {
        Self { kind: FailureKind::Group, message: message.to_string() }
    }

    /// Reports a transient error, such as a time-out. The host retries the whole batch.
    pub fn attempt(message: impl Display) -> Self {
        Self { kind: FailureKind::Attempt, message: message.to_string() }
    }

    /// Reports that this machine cannot run the stage at all, as when its server stays down. No input
    /// fails: the run stops, or in a cluster this worker gets no more of the stage.
    pub fn fatal(message: impl Display) -> Self {
        if cfg!(target_arch = "wasm32") {
            GIVE_UP.set(Some(run::give_up));
        }
        Self { kind: FailureKind::Fatal, message: message.to_string() }
    }

    /// The message for the host, of a failure that ends the call. A fatal one does not return.
    pub(crate) fn report(self) -> String {
        if let (FailureKind::Fatal, Some(give_up)) = (self.kind, GIVE_UP.get()) {
            give_up(&self.message);
        }
        self.message
    }

    pub fn kind(&self) -> FailureKind {
        self.kind
    }

    pub fn message(&self) -> &str {
        &self.message
    }
}

impl Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

// `Failure` must not implement `Error`, or this would overlap with `From<T> for T`.
impl<E: Into<Box<dyn Error>>> From<E> for Failure {
    fn from(error: E) -> Self {
        let error = error.into();
        let mut message = error.to_string();
        for cause in std::iter::successors(error.source(), |&cause| cause.source()) {
            let cause = cause.to_string();
            if !message.contains(&cause) {
                message = format!("{message}: {cause}");
            }
        }
        Self { kind: FailureKind::Record, message }
    }
}

/// Turns an error or a `None` into a [`Failure`] whose message says what the stage was doing.
pub trait Context<T> {
    /// A [`Failure`] keeps its kind; anything else becomes a record failure.
    fn context(self, doing: impl Display) -> Result<T>;
}

impl<T, E: Into<Failure>> Context<T> for Result<T, E> {
    fn context(self, doing: impl Display) -> Result<T> {
        self.map_err(|error| {
            let Failure { kind, message } = error.into();
            Failure { kind, message: format!("{doing}: {message}") }
        })
    }
}

impl<T> Context<T> for Option<T> {
    fn context(self, doing: impl Display) -> Result<T> {
        self.ok_or_else(|| Failure::record(doing))
    }
}

/// Returns a record failure with a formatted message.
#[macro_export]
macro_rules! bail {
    ($($message:tt)+) => {
        return Err($crate::Failure::record(format_args!($($message)+)))
    };
}
