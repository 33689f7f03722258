//! Asks the NVIDIA driver which GPUs there are, and how much of their memory is free.

mod api;

use std::sync::OnceLock;

use crate::ByteSize;
use api::Api;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Driver {
    /// The newest CUDA that it supports, as major and minor.
    pub cuda_version: (i32, i32),
    /// The GPUs that `CUDA_VISIBLE_DEVICES` allows. Never empty.
    pub gpus: Vec<Gpu>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Gpu {
    pub ordinal: usize,
    pub name: String,
    /// All of its memory, used or not. See [`free_memory`].
    pub memory: ByteSize,
    /// Its architecture, as major and minor: 9.0 for an H20.
    pub compute_capability: (i32, i32),
}

/// Why no GPU can be used.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum NoDriver {
    #[error("no NVIDIA driver (libcuda.so.1) was found")]
    NotInstalled,
    #[error("the NVIDIA driver sees no GPU")]
    NoGpu,
    #[error("libcuda.so.1 is the CUDA toolkit's stub (take `stubs` out of LD_LIBRARY_PATH)")]
    Stub,
    #[error("the NVIDIA driver does not work: {0}")]
    Broken(String),
}

/// The driver and its GPUs, looked up once for the process.
pub fn driver() -> Result<&'static Driver, NoDriver> {
    static DRIVER: OnceLock<Result<Driver, NoDriver>> = OnceLock::new();
    DRIVER.get_or_init(discover).as_ref().map_err(Clone::clone)
}

/// The memory of GPU `ordinal` that no process has allocated, at this moment. Whatever the arenas
/// of ONNX Runtime hold counts as allocated. Any thread may ask.
///
/// The answer is quick once a model is open on that GPU. Until then the driver has to start a
/// context for each call, which is slow.
pub fn free_memory(ordinal: usize) -> Result<ByteSize, NoDriver> {
    let api = api()?;
    Ok(ByteSize(api.free_bytes(api.device(ordinal)?)? as u64))
}

fn api() -> Result<&'static Api, NoDriver> {
    static API: OnceLock<Result<Api, NoDriver>> = OnceLock::new();
    API.get_or_init(Api::load).as_ref().map_err(Clone::clone)
}

fn discover() -> Result<Driver, NoDriver> {
    let api = api()?;
    let gpus = (0..api.count()?).map(|ordinal| describe(api, ordinal));
    let gpus = gpus.collect::<Result<Vec<_>, _>>()?;
    if gpus.is_empty() {
        return Err(NoDriver::NoGpu);
    }
    Ok(Driver { cuda_version: api.cuda_version()?, gpus })
}

fn describe(api: &Api, ordinal: usize) -> Result<Gpu, NoDriver> {
    let device = api.device(ordinal)?;
    Ok(Gpu {
        ordinal,
        name: api.name(device)?,
        memory: ByteSize(api.total_bytes(device)? as u64),
        compute_capability: api.compute_capability(device)?,
    })
}
