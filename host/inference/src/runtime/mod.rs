//! ONNX Runtime: finding it, installing it, and loading it into this process.

mod find;
mod install;
mod telemetry;
mod wheels;

use std::path::Path;
use std::sync::{Arc, Once, OnceLock};

use ort::environment::Environment;
use ort::ep::cuda::{CUDA_DYLIBS, CUDNN_DYLIBS};
use ort::logging::LogLevel;
use ort::session::builder::SessionBuilder;
use parking_lot::Mutex;

use crate::{Unavailable, session};
pub use find::{Installation, Origin};
pub use install::install;
pub use wheels::{Flavor, RUNTIME_VERSION};

/// The loaded library. A process can hold only one.
pub struct Runtime {
    environment: Environment,
    installation: Installation,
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
        let environment = start(&installation.library).map_err(|problem| {
            Unavailable::new(format!(
                "cannot load the ONNX Runtime from {}: {problem}",
                installation.origin
            ))
            .help(installation.origin.remedy())
        })?;
        Ok(RUNTIME.get_or_init(|| Self { environment, installation }))
    }

    pub fn installation(&self) -> &Installation {
        &self.installation
    }

    /// Whether the CUDA provider and the libraries that it needs can be loaded, or why not.
    pub fn check_cuda(&self) -> Result<(), String> {
        self.preload_nvidia_libraries();
        let register = || -> ort::Result<SessionBuilder> {
            Ok(SessionBuilder::new(&self.environment)?
                .with_execution_providers([session::cuda(0, None)])?)
        };
        register().map(drop).map_err(|error| error.message().trim().to_owned())
    }

    /// Those of NVIDIA's libraries that the CUDA provider may need and that cannot be loaded.
    pub fn missing_nvidia_libraries(&self) -> Vec<&'static str> {
        self.preload_nvidia_libraries();
        let needed = CUDA_DYLIBS.iter().chain(CUDNN_DYLIBS.first()).copied();
        needed.filter(|name| ort::util::preload_dylib(*name).is_err()).collect()
    }

    pub(crate) fn environment(&self) -> &Environment {
        &self.environment
    }

    /// Libraries that came from wheels are on no search path. Once loaded, they are found by name.
    pub(crate) fn preload_nvidia_libraries(&self) {
        static PRELOADED: Once = Once::new();
        PRELOADED.call_once(|| {
            let folders = self.installation.nvidia_folders();
            for name in ["libnvJitLink.so.13"].iter().chain(CUDA_DYLIBS).chain(CUDNN_DYLIBS) {
                let path =
                    folders.iter().map(|folder| folder.join(name)).find(|path| path.is_file());
                if let Some(Err(error)) = path.as_deref().map(ort::util::preload_dylib) {
                    tracing::warn!("cannot load {name}: {error}");
                }
            }
        });
    }
}

fn start(library: &Path) -> Result<Environment, String> {
    // Every error also comes back to the caller, who knows whether it matters.
    let logger = |_: LogLevel, _: &str, _: &str, _: &str, message: &str| {
        tracing::debug!(target: "onnxruntime", "{message}");
    };
    let builder = ort::init_from(library).map_err(|error| match &error {
        ort::LoadDynamicError::Dlopen { error: cause, .. } => {
            std::error::Error::source(cause).map_or_else(|| error.to_string(), ToString::to_string)
        }
        _ => error.to_string(),
    })?;
    let environment = builder
        .with_name("rayorch-host")
        .with_telemetry(false)
        .with_logger(Arc::new(logger))
        .build()
        .map_err(|error| error.to_string())?;
    environment.set_log_level(LogLevel::Warning);
    Ok(environment)
}
