//! The engine that all guests share, and the plugins compiled for it.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use wasmtime::component::{Component, InstancePre, Linker};
use wasmtime::{Config, Engine};

use crate::bindings::{self, Version};
use crate::cache::Cache;
use crate::state::State;
use crate::{LoadError, inspect};

/// How often a running guest is paused to check its deadline and the interrupt.
const TICK: Duration = Duration::from_millis(10);
const GUEST_STACK_BYTES: usize = 2 << 20;
/// Host functions, ONNX Runtime among them, run on what the guest leaves of its fiber's stack.
const HOST_STACK_BYTES: usize = 8 << 20;

/// Filled by the first thread to load a component, while any others wait for it.
type Loaded = Arc<OnceLock<Result<Plugin, LoadError>>>;

pub struct Sandbox {
    linker: Linker<State>,
    cache: Option<Cache>,
    loaded: Mutex<HashMap<[u8; 32], Loaded>>,
}

/// A compiled component whose imports and interface version have been checked.
#[derive(Clone)]
pub struct Plugin {
    pub(crate) linked: InstancePre<State>,
    pub(crate) version: Version,
    pub(crate) cache_folder: Option<PathBuf>,
}

impl Sandbox {
    /// Compiled components are kept in `cache_dir/components`.
    pub fn new(cache_dir: Option<PathBuf>) -> Result<Self, LoadError> {
        let linker = linker().map_err(|error| LoadError::Engine(format!("{error:#}")))?;
        let cache = cache_dir.map(|folder| Cache::new(&folder, linker.engine()));
        Ok(Self { linker, cache, loaded: Mutex::default() })
    }

    /// Compiles `bytes`, whose digest is `sha256`. If that digest is cached, they are not read.
    pub fn load(&self, bytes: &[u8], sha256: [u8; 32]) -> Result<Plugin, LoadError> {
        let loaded = self.loaded.lock().entry(sha256).or_default().clone();
        let plugin = loaded.get_or_init(|| self.load_once(bytes, &sha256)).clone();
        if plugin.is_err() {
            // The same checksum may come again with the right bytes.
            self.loaded.lock().remove(&sha256);
        }
        plugin
    }

    fn load_once(&self, bytes: &[u8], sha256: &[u8; 32]) -> Result<Plugin, LoadError> {
        let Self { linker, cache, .. } = self;
        let engine = linker.engine();
        let component = match cache.as_ref().and_then(|cache| cache.get(engine, sha256)) {
            Some(component) => component,
            None => self.compile(bytes, sha256)?,
        };
        let exports = component.component_type();
        let version = Version::find(exports.exports(engine).map(|(name, _)| name))?;
        let linked = linker
            .instantiate_pre(&component)
            .map_err(|error| LoadError::Import(format!("{error:#}")))?;
        version.check(&component).map_err(|error| LoadError::Interface(format!("{error:#}")))?;
        let cache_folder = cache.as_ref().map(|cache| cache.folder().to_owned());
        Ok(Plugin { linked, version, cache_folder })
    }

    fn compile(&self, bytes: &[u8], sha256: &[u8; 32]) -> Result<Component, LoadError> {
        Version::find(inspect::outline(bytes)?.exports.iter().map(String::as_str))?;
        if Sha256::digest(bytes)[..] != sha256[..] {
            return Err(LoadError::Checksum);
        }
        let compile = || Component::from_binary(self.linker.engine(), bytes);
        let component = catch_unwind(AssertUnwindSafe(compile))
            .map_err(|_| LoadError::Invalid("the compiler failed on it".to_owned()))?
            .map_err(|error| LoadError::Invalid(format!("{error:#}")))?;
        if let Some(cache) = &self.cache
            && let Err(error) = cache.put(sha256, &component)
        {
            let folder = cache.folder().display();
            tracing::warn!("cannot keep a compiled plugin in {folder}: {error}");
        }
        Ok(component)
    }
}

fn linker() -> wasmtime::Result<Linker<State>> {
    let mut config = Config::new();
    config
        .epoch_interruption(true)
        .max_wasm_stack(GUEST_STACK_BYTES)
        .async_stack_size(GUEST_STACK_BYTES + HOST_STACK_BYTES)
        // Backtraces are never shown, and their tables would slow every start.
        .wasm_backtrace_max_frames(None)
        .generate_address_map(false)
        .native_unwind_info(false);
    let engine = Engine::new(&config)?;

    let weak = engine.weak();
    thread::Builder::new().name("epoch".to_owned()).spawn(move || {
        while weak.upgrade().map(|engine| engine.increment_epoch()).is_some() {
            thread::sleep(TICK);
        }
    })?;

    let mut linker = Linker::new(&engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(&mut linker)?;
    crate::clock::add_to_linker(&mut linker)?;
    crate::nn::add_to_linker(&mut linker, State::nn_view)?;
    bindings::add_to_linker(&mut linker)?;
    Ok(linker)
}
