//! A cache's memory on a GPU, straight from the driver.
//!
//! ONNX Runtime's arena never gives memory back, so caches of many sizes would fragment it until it
//! filled the GPU. The driver's memory is in the device's primary context, which is the one that
//! ONNX Runtime uses, so its pointers are valid there.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::OnceLock;

use libloading::Library;

use crate::{ByteSize, InferError, InferErrorKind};

type Status = c_int;
type Context = *mut c_void;
/// A `CUdeviceptr`.
type Address = u64;

const SUCCESS: Status = 0;
const OUT_OF_MEMORY: Status = 2;

/// As `cuda.h` declares them.
struct Functions {
    device: unsafe extern "C" fn(*mut c_int, c_int) -> Status,
    retain_context: unsafe extern "C" fn(*mut Context, c_int) -> Status,
    release_context: unsafe extern "C" fn(c_int) -> Status,
    push_context: unsafe extern "C" fn(Context) -> Status,
    pop_context: unsafe extern "C" fn(*mut Context) -> Status,
    allocate: unsafe extern "C" fn(*mut Address, usize) -> Status,
    free: unsafe extern "C" fn(Address) -> Status,
    fill: unsafe extern "C" fn(Address, u8, usize) -> Status,
    copy: unsafe extern "C" fn(Address, Address, usize) -> Status,
    read: unsafe extern "C" fn(*mut c_void, Address, usize) -> Status,
    synchronize: unsafe extern "C" fn(*mut c_void) -> Status,
    _library: Library,
}

impl Functions {
    fn load() -> Result<Self, libloading::Error> {
        // SAFETY: the driver is loaded and initialised already, since a model is on a GPU. Each
        // field has the type of its function, and the library stays loaded beside them.
        unsafe {
            let library = Library::new("libcuda.so.1")?;
            Ok(Self {
                device: *library.get("cuDeviceGet")?,
                retain_context: *library.get("cuDevicePrimaryCtxRetain")?,
                release_context: *library.get("cuDevicePrimaryCtxRelease_v2")?,
                push_context: *library.get("cuCtxPushCurrent_v2")?,
                pop_context: *library.get("cuCtxPopCurrent_v2")?,
                allocate: *library.get("cuMemAlloc_v2")?,
                free: *library.get("cuMemFree_v2")?,
                fill: *library.get("cuMemsetD8_v2")?,
                copy: *library.get("cuMemcpyDtoD_v2")?,
                read: *library.get("cuMemcpyDtoH_v2")?,
                synchronize: *library.get("cuStreamSynchronize")?,
                _library: library,
            })
        }
    }

    /// Filling and copying return before they finish, and ONNX Runtime's streams do not wait for
    /// the default one that they are queued on.
    fn finish(&self) -> Result<(), InferError> {
        // SAFETY: null is the default stream of the current context.
        check("cuStreamSynchronize", unsafe { (self.synchronize)(ptr::null_mut()) })
    }
}

fn check(function: &str, status: Status) -> Result<(), InferError> {
    let (kind, message) = match status {
        SUCCESS => return Ok(()),
        OUT_OF_MEMORY => (InferErrorKind::OutOfMemory, "the GPU is out of memory".to_owned()),
        _ => (InferErrorKind::DeviceLost, format!("{function} failed with CUDA error {status}")),
    };
    Err(InferError::new(kind, message))
}

/// Runs `work` in the GPU's primary context, and leaves the thread's own context as it was.
fn in_context<T>(
    ordinal: usize,
    work: impl FnOnce(&Functions) -> Result<T, InferError>,
) -> Result<T, InferError> {
    static FUNCTIONS: OnceLock<Result<Functions, libloading::Error>> = OnceLock::new();
    let driver = FUNCTIONS.get_or_init(Functions::load).as_ref().map_err(|error| {
        InferError::new(
            InferErrorKind::DeviceLost,
            format!("the NVIDIA driver is unusable: {error}"),
        )
    })?;
    let (mut device, mut context) = (0, ptr::null_mut());
    // SAFETY: each pointer is a valid place for its result. The context is retained for as long as
    // it is current, and it is popped only if it was pushed.
    unsafe {
        check("cuDeviceGet", (driver.device)(&raw mut device, ordinal as c_int))?;
        check("cuDevicePrimaryCtxRetain", (driver.retain_context)(&raw mut context, device))?;
        let result = check("cuCtxPushCurrent", (driver.push_context)(context)).and_then(|()| {
            let result = work(driver);
            (driver.pop_context)(&raw mut context);
            result
        });
        // ONNX Runtime holds the context too, so this does not destroy it.
        (driver.release_context)(device);
        result
    }
}

/// A copy within one block of memory, by offsets.
pub(crate) struct Move {
    pub from: usize,
    pub to: usize,
    pub bytes: usize,
}

pub(crate) struct GpuMemory {
    ordinal: usize,
    address: Address,
}

impl GpuMemory {
    pub fn zeroed(ordinal: usize, bytes: usize) -> Result<Self, InferError> {
        let zeroed = in_context(ordinal, |driver| {
            let mut address = 0;
            // SAFETY: `address` is a valid place for the result.
            check("cuMemAlloc", unsafe { (driver.allocate)(&raw mut address, bytes) })?;
            let memory = Self { ordinal, address };
            // SAFETY: that many bytes have just been allocated there.
            check("cuMemsetD8", unsafe { (driver.fill)(address, 0, bytes) })?;
            driver.finish().map(|()| memory)
        });
        zeroed.map_err(|error| {
            let size = ByteSize(bytes as u64);
            InferError::new(error.kind, format!("cuda:{ordinal}: a cache of {size}: {error}"))
        })
    }

    /// Only the GPU can follow this pointer.
    pub fn start(&self) -> *mut u8 {
        ptr::without_provenance_mut(self.address as usize)
    }

    /// # Safety
    ///
    /// The two ranges of each move must be apart and within the block, which nothing else may be
    /// using.
    pub unsafe fn copy(&self, moves: &[Move]) -> Result<(), InferError> {
        in_context(self.ordinal, |driver| {
            for step in moves {
                let [to, from] = [step.to, step.from].map(|offset| self.address + offset as u64);
                // SAFETY: the caller vouches for the ranges.
                check("cuMemcpyDtoD", unsafe { (driver.copy)(to, from, step.bytes) })?;
            }
            driver.finish()
        })
    }
}

impl Drop for GpuMemory {
    fn drop(&mut self) {
        // SAFETY: the address came from `cuMemAlloc`, and is not used again.
        let free = |driver: &Functions| check("cuMemFree", unsafe { (driver.free)(self.address) });
        // A GPU that cannot free memory fails its next inference too, which reports it.
        let _ = in_context(self.ordinal, free);
    }
}

/// # Safety
///
/// `start` must point to `bytes` bytes on that GPU, which nothing is writing to.
pub(crate) unsafe fn read_gpu(
    ordinal: usize,
    start: *const u8,
    bytes: usize,
) -> Result<Vec<u8>, InferError> {
    let mut data = vec![0_u8; bytes];
    let (to, from) = (data.as_mut_ptr().cast(), start.addr() as Address);
    if bytes > 0 {
        in_context(ordinal, |driver| {
            // SAFETY: both sides hold that many bytes, and a copy to the host returns when it is done.
            check("cuMemcpyDtoH", unsafe { (driver.read)(to, from, bytes) })
        })?;
    }
    Ok(data)
}
