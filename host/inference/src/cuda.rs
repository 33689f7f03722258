//! Asks the NVIDIA driver which GPUs there are.

use std::sync::OnceLock;

use cudarc::driver::{DriverError, result, sys};

use crate::ByteSize;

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
    pub memory: ByteSize,
}

/// Why no GPU can be used.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum NoDriver {
    #[error("no NVIDIA driver (libcuda.so.1) was found")]
    NotInstalled,
    #[error("the NVIDIA driver sees no GPU")]
    NoGpu,
    #[error("the NVIDIA driver does not work: {0}")]
    Broken(String),
}

impl From<DriverError> for NoDriver {
    fn from(error: DriverError) -> Self {
        match error.0 {
            sys::CUresult::CUDA_ERROR_NO_DEVICE => Self::NoGpu,
            code => Self::Broken(format!("{code:?}")),
        }
    }
}

/// The driver and its GPUs, looked up once for the process.
pub fn driver() -> Result<&'static Driver, NoDriver> {
    static DRIVER: OnceLock<Result<Driver, NoDriver>> = OnceLock::new();
    DRIVER.get_or_init(discover).as_ref().map_err(Clone::clone)
}

fn discover() -> Result<Driver, NoDriver> {
    // SAFETY: this loads the system's driver, whose initialisers have no preconditions.
    if !unsafe { sys::is_culib_present() } {
        return Err(NoDriver::NotInstalled);
    }
    // cudarc panics when the library lacks a function.
    std::panic::catch_unwind(ask_driver)
        .unwrap_or_else(|_| Err(NoDriver::Broken("it lacks a function of the CUDA API".into())))
}

fn ask_driver() -> Result<Driver, NoDriver> {
    result::init()?;
    let mut version = 0;
    // SAFETY: `version` is a valid place for one integer.
    unsafe { sys::cuDriverGetVersion(&raw mut version) }.result()?;
    let gpus = (0..result::device::get_count()?).map(describe).collect::<Result<Vec<_>, _>>()?;
    if gpus.is_empty() {
        return Err(NoDriver::NoGpu);
    }
    Ok(Driver { cuda_version: (version / 1000, version % 1000 / 10), gpus })
}

fn describe(ordinal: i32) -> Result<Gpu, DriverError> {
    let device = result::device::get(ordinal)?;
    // SAFETY: the driver has just returned `device`.
    let memory = ByteSize(unsafe { result::device::total_mem(device) }? as u64);
    Ok(Gpu { ordinal: ordinal as usize, name: result::device::get_name(device)?, memory })
}
