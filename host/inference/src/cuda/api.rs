//! The few functions of the CUDA driver API that we call, as `cuda.h` declares them.

use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::ptr;

use libloading::Library;

use super::NoDriver;

/// The name that the driver installs, and that CUDA's own libraries load. Plain `libcuda.so` is
/// for the linker, and is often the toolkit's stub, whose every function fails.
const LIBRARY: &str = "libcuda.so.1";

const SUCCESS: Status = 0;
const STUB_LIBRARY: Status = 34;
const NO_DEVICE: Status = 100;
const COMPUTE_CAPABILITY_MAJOR: c_int = 75;
const COMPUTE_CAPABILITY_MINOR: c_int = 76;

type Status = c_int;
type Context = *mut c_void;

/// A `CUdevice` that the driver has returned.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Handle(c_int);

pub(super) struct Api {
    init: unsafe extern "C" fn(c_uint) -> Status,
    error_name: unsafe extern "C" fn(Status, *mut *const c_char) -> Status,
    version: unsafe extern "C" fn(*mut c_int) -> Status,
    count: unsafe extern "C" fn(*mut c_int) -> Status,
    device: unsafe extern "C" fn(*mut Handle, c_int) -> Status,
    name: unsafe extern "C" fn(*mut c_char, c_int, Handle) -> Status,
    attribute: unsafe extern "C" fn(*mut c_int, c_int, Handle) -> Status,
    total_memory: unsafe extern "C" fn(*mut usize, Handle) -> Status,
    retain_context: unsafe extern "C" fn(*mut Context, Handle) -> Status,
    release_context: unsafe extern "C" fn(Handle) -> Status,
    push_context: unsafe extern "C" fn(Context) -> Status,
    pop_context: unsafe extern "C" fn(*mut Context) -> Status,
    memory_info: unsafe extern "C" fn(*mut usize, *mut usize) -> Status,
}

impl Api {
    /// Loads the driver for the rest of the process, and initialises it.
    pub fn load() -> Result<Self, NoDriver> {
        // SAFETY: this loads the system's driver, whose initialisers have no preconditions.
        let library = unsafe { Library::new(LIBRARY) }.map_err(|_| NoDriver::NotInstalled)?;
        let library = &*Box::leak(Box::new(library));
        // SAFETY: each field has the type that `cuda.h` gives the function.
        let api = unsafe {
            Self {
                init: function(library, "cuInit")?,
                error_name: function(library, "cuGetErrorName")?,
                version: function(library, "cuDriverGetVersion")?,
                count: function(library, "cuDeviceGetCount")?,
                device: function(library, "cuDeviceGet")?,
                name: function(library, "cuDeviceGetName")?,
                attribute: function(library, "cuDeviceGetAttribute")?,
                total_memory: function(library, "cuDeviceTotalMem_v2")?,
                retain_context: function(library, "cuDevicePrimaryCtxRetain")?,
                release_context: function(library, "cuDevicePrimaryCtxRelease_v2")?,
                push_context: function(library, "cuCtxPushCurrent_v2")?,
                pop_context: function(library, "cuCtxPopCurrent_v2")?,
                memory_info: function(library, "cuMemGetInfo_v2")?,
            }
        };
        // SAFETY: `cuInit` takes no pointers, and its flags must be 0.
        api.check(unsafe { (api.init)(0) })?;
        Ok(api)
    }

    /// The newest CUDA that the driver supports, as major and minor.
    pub fn cuda_version(&self) -> Result<(i32, i32), NoDriver> {
        let mut version = 0;
        // SAFETY: `version` is a valid place for one integer.
        self.check(unsafe { (self.version)(&raw mut version) })?;
        Ok((version / 1000, version % 1000 / 10))
    }

    pub fn count(&self) -> Result<usize, NoDriver> {
        let mut count = 0;
        // SAFETY: `count` is a valid place for one integer.
        self.check(unsafe { (self.count)(&raw mut count) })?;
        Ok(count.try_into().unwrap_or(0))
    }

    pub fn device(&self, ordinal: usize) -> Result<Handle, NoDriver> {
        let (mut device, ordinal) = (Handle(0), ordinal.try_into().unwrap_or(c_int::MAX));
        // SAFETY: `device` is a valid place for one integer, and the driver checks the ordinal.
        self.check(unsafe { (self.device)(&raw mut device, ordinal) })?;
        Ok(device)
    }

    pub fn name(&self, device: Handle) -> Result<String, NoDriver> {
        let mut name = [0_u8; 256];
        // SAFETY: the driver writes no more than the length that it is given.
        self.check(unsafe { (self.name)(name.as_mut_ptr().cast(), name.len() as c_int, device) })?;
        Ok(CStr::from_bytes_until_nul(&name).unwrap_or_default().to_string_lossy().into_owned())
    }

    pub fn compute_capability(&self, device: Handle) -> Result<(i32, i32), NoDriver> {
        let attribute = |which| {
            let mut value = 0;
            // SAFETY: `value` is a valid place for one integer.
            self.check(unsafe { (self.attribute)(&raw mut value, which, device) }).map(|()| value)
        };
        Ok((attribute(COMPUTE_CAPABILITY_MAJOR)?, attribute(COMPUTE_CAPABILITY_MINOR)?))
    }

    pub fn total_bytes(&self, device: Handle) -> Result<usize, NoDriver> {
        let mut bytes = 0;
        // SAFETY: `bytes` is a valid place for one size.
        self.check(unsafe { (self.total_memory)(&raw mut bytes, device) })?;
        Ok(bytes)
    }

    /// The driver answers only within a context. This borrows the device's primary context, which
    /// is the one that ONNX Runtime uses, and leaves the thread's current context as it was.
    pub fn free_bytes(&self, device: Handle) -> Result<usize, NoDriver> {
        let (mut context, mut free, mut total) = (ptr::null_mut(), 0, 0);
        // SAFETY: each pointer is a valid place for its result. The context is retained for as
        // long as it is current, and it is popped only if it was pushed.
        unsafe {
            self.check((self.retain_context)(&raw mut context, device))?;
            let mut status = (self.push_context)(context);
            if status == SUCCESS {
                status = (self.memory_info)(&raw mut free, &raw mut total);
                (self.pop_context)(&raw mut context);
            }
            (self.release_context)(device);
            self.check(status)?;
        }
        Ok(free)
    }

    fn check(&self, status: Status) -> Result<(), NoDriver> {
        match status {
            SUCCESS => Ok(()),
            NO_DEVICE => Err(NoDriver::NoGpu),
            STUB_LIBRARY => Err(NoDriver::Stub),
            _ => Err(NoDriver::Broken(self.name_of(status))),
        }
    }

    fn name_of(&self, status: Status) -> String {
        let mut name = ptr::null();
        // SAFETY: `name` is a valid place for a pointer. On success it points to a static string.
        unsafe {
            if (self.error_name)(status, &raw mut name) == SUCCESS && !name.is_null() {
                return CStr::from_ptr(name).to_string_lossy().into_owned();
            }
        }
        format!("error {status}")
    }
}

/// # Safety
///
/// `F` must be the type of a pointer to the function called `name`.
unsafe fn function<F: Copy>(library: &'static Library, name: &str) -> Result<F, NoDriver> {
    // SAFETY: the caller vouches for the type, and the library is never unloaded.
    let found = unsafe { library.get::<F>(name) };
    found.map(|symbol| *symbol).map_err(|_| NoDriver::Broken(format!("it lacks `{name}`")))
}
