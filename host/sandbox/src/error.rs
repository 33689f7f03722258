//! Why a plugin did not load, or an attempt did not finish.

use wasmtime::Trap;
use wasmtime::component::ResourceTableError;

#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    #[error(
        "this is not a WebAssembly file; a plugin is a component, such as the .wasm file that \
         `cargo build --target wasm32-wasip2` makes"
    )]
    NotWasm,
    #[error(
        "this is a core WebAssembly module, not a component; build it for `wasm32-wasip2`, or \
         wrap it with `wasm-tools component new`"
    )]
    CoreModule,
    #[error("the component is damaged or invalid: {0}; build or download it again")]
    Invalid(String),
    #[error(
        "this component does not export `rayorch:stage/stage`; build it with a rayorch SDK, or \
         against the `plugin` world of wit/stage.wit"
    )]
    NotAPlugin,
    #[error(
        "this plugin was built for version {found} of the stage interface, and this host speaks \
         {supported}; rebuild the plugin with a matching SDK, or update rayorch-host"
    )]
    Version { found: String, supported: &'static str },
    #[error(
        "the plugin has an import that this host does not provide: {0}; a plugin may import \
         WASI 0.2, wasi:http, wasi:nn and rayorch:stage"
    )]
    Import(String),
    #[error("the plugin does not fit the stage interface: {0}; rebuild it with a matching SDK")]
    Interface(String),
    #[error("the plugin does not have the SHA-256 that was given for it")]
    Checksum,
    #[error("cannot start the WebAssembly engine: {0}")]
    Engine(String),
}

/// After any of these, the instance cannot be used again.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StageError {
    /// This call into the guest failed, perhaps because of one of its Grains. It may be retried.
    #[error("{0}")]
    Attempt(String),
    /// No input is at fault, so the run should stop.
    #[error("{0}")]
    Fatal(String),
    #[error("interrupted")]
    Interrupted,
}

impl StageError {
    /// Explains why a call into the guest ended early. `stderr_tail` is the end of its stderr.
    pub(crate) fn from_trap(error: &wasmtime::Error, stderr_tail: &str) -> Self {
        if let Some(error) = error.downcast_ref::<Self>() {
            return error.clone();
        }
        let cause = match (error.downcast_ref::<Trap>(), error.downcast_ref()) {
            (Some(Trap::StackOverflow), _) => "the stage overflowed its stack".to_owned(),
            _ if stderr_tail.starts_with("panicked at ") => {
                return Self::Attempt(format!("the stage {stderr_tail}"));
            }
            // Compilers put the stack at the bottom of memory, so overflowing it looks like this.
            (Some(Trap::MemoryOutOfBounds), _) => {
                "the stage trapped: out of bounds memory access (a stack overflow or a bad pointer)"
                    .to_owned()
            }
            (Some(trap), _) => {
                format!("the stage trapped: {}", trap.to_string().trim_start_matches("wasm trap: "))
            }
            (_, Some(wasmtime_wasi::I32Exit(status))) => {
                format!("the stage exited with status {status}")
            }
            _ if matches!(error.downcast_ref(), Some(ResourceTableError::Full)) => {
                "the stage holds too many open handles (files, streams, requests or tensors)"
                    .to_owned()
            }
            _ => format!("the stage trapped: {}", error.root_cause()),
        };
        match stderr_tail {
            "" => Self::Attempt(cause),
            _ => Self::Attempt(format!("{cause}; its last output was: {stderr_tail}")),
        }
    }
}

/// An error for a host function to return: it stops the guest and fails the attempt.
pub(crate) fn attempt_failure(cause: String) -> wasmtime::Error {
    StageError::Attempt(cause).into()
}

/// Writes a size exactly, as a pipeline file would: "2 GiB", or "1500 bytes".
pub(crate) fn size(bytes: u64) -> String {
    let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.iter().find(|(shift, _)| bytes > 0 && bytes.trailing_zeros() >= *shift) {
        Some((shift, unit)) => format!("{} {unit}", bytes >> shift),
        None => format!("{bytes} bytes"),
    }
}
