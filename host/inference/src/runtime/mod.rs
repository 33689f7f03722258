//! ONNX Runtime: finding it, installing it, and loading it into this process.

mod find;
mod install;
mod libraries;
mod telemetry;
mod toolkit;
mod wheels;

use std::path::Path;
use std::sync::{Arc, Once, OnceLock};

use ort::environment::Environment;
use ort::ep::cuda::ConvAlgorithmSearch;
use ort::ep::{ArenaExtendStrategy, CUDA, ExecutionProviderDispatch};
use ort::logging::LogLevel;
use ort::session::builder::SessionBuilder;
use parking_lot::Mutex;

use crate::{ByteSize, Unavailable};
pub use find::{Installation, Origin};
pub use install::install;
pub use toolkit::Toolkit;
pub use wheels::{Flavor, RUNTIME_VERSION};

/// The loaded library. A process can hold only one.
pub struct Runtime {
    pub(crate) environment: Environment,
    pub installation: Installation,
}

impl Runtime {
    /// Finds and loads the library, unless one is loaded already.
    pub fn load(cache_dir: &Path) -> Result<&'static Self, Unavailable> {
        static RUNTIME: OnceLock<Runtime> = OnceLock::new();
        static LOADING: Mutex<()> = Mutex::new(());
        let _turn = LOADING.lock();
        if let Some(runtime) = RUNTIME.get() {
            return Ok(runtime);
        }
        let installation = Installation::find(cache_dir)?;
        let origin = installation.origin;
        let environment = start(&installation.library).map_err(|error| {
            error
                .context(format!("cannot load the ONNX Runtime from {origin}"))
                .help(origin.remedy())
        })?;
        Ok(RUNTIME.get_or_init(|| Self { environment, installation }))
    }

    /// Checks that the CUDA provider and the libraries that it needs can be loaded.
    pub fn check_cuda(&self) -> Result<(), Unavailable> {
        let register = || -> ort::Result<SessionBuilder> {
            let cuda = self.cuda(0, None);
            Ok(SessionBuilder::new(&self.environment)?.with_execution_providers([cuda])?)
        };
        register().map(drop).map_err(|error| Unavailable::new(error.message().trim()))
    }

    /// The NVIDIA libraries that the CUDA provider may need and that cannot be loaded.
    pub fn missing_nvidia_libraries(&self, toolkit: Toolkit) -> Vec<String> {
        self.preload_nvidia_libraries();
        let needed = libraries::required(toolkit).into_iter();
        needed.filter(|name| ort::util::preload_dylib(name).is_err()).collect()
    }

    pub(crate) fn cuda(
        &self,
        ordinal: usize,
        memory: Option<ByteSize>,
    ) -> ExecutionProviderDispatch {
        self.preload_nvidia_libraries();
        let mut provider = CUDA::default()
            .with_device_id(ordinal as i32)
            // The default search times every algorithm for each new input shape.
            .with_conv_algorithm_search(ConvAlgorithmSearch::Heuristic)
            // The default, doubling, would take memory that the other models on this GPU need.
            .with_arena_extend_strategy(ArenaExtendStrategy::SameAsRequested);
        if let Some(ByteSize(bytes)) = memory {
            provider = provider.with_memory_limit(bytes as usize);
        }
        // Without this, the runtime silently falls back to the CPU if the provider fails.
        provider.build().error_on_failure()
    }

    fn preload_nvidia_libraries(&self) {
        static PRELOADED: Once = Once::new();
        PRELOADED.call_once(|| {
            if let Some(toolkit) = self.installation.toolkit() {
                libraries::preload(toolkit, &self.installation.nvidia_folders(toolkit));
            }
        });
    }
}

fn start(library: &Path) -> Result<Environment, Unavailable> {
    // Debug level is enough: the runtime also returns each error, and the caller reports it.
    let logger = |_: LogLevel, _: &str, _: &str, _: &str, message: &str| {
        tracing::debug!(target: "onnxruntime", "{message}");
    };
    let builder = ort::init_from(library).map_err(|error| {
        let cause = match &error {
            ort::LoadDynamicError::Dlopen { error, .. } => std::error::Error::source(error),
            _ => None,
        };
        Unavailable::new(cause.map_or_else(|| error.to_string(), ToString::to_string))
    })?;
    let environment = builder
        .with_name("rayorch-host")
        .with_telemetry(false)
        .with_logger(Arc::new(logger))
        .build()
        .map_err(|error| Unavailable::new(error.to_string()))?;
    environment.set_log_level(LogLevel::Warning);
    Ok(environment)
}
