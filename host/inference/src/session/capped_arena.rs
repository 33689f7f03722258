//! A memory limit for one session on the CPU.
//!
//! ONNX Runtime can cap only an arena that is registered with the environment. A session keeps the
//! arena that it finds there on opening, so we register one, open the session, and unregister it.

use std::ptr;

use ort::environment::Environment;
use ort::memory::{AllocationDevice, AllocatorType, MemoryInfo, MemoryType};
use ort::{AsPointer, Error};
use parking_lot::{Mutex, MutexGuard};

use crate::ByteSize;

static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

pub(super) struct CappedArena<'a> {
    environment: &'a Environment,
    kind: MemoryInfo<'static>,
    _turn: MutexGuard<'static, ()>,
}

impl<'a> CappedArena<'a> {
    pub fn register(environment: &'a Environment, limit: ByteSize) -> ort::Result<Self> {
        const EXTEND_AS_REQUESTED: i32 = 1;
        const DEFAULT: i32 = -1;
        let _turn = ONE_AT_A_TIME.lock();
        let kind =
            MemoryInfo::new(AllocationDevice::CPU, 0, AllocatorType::Arena, MemoryType::Default)?;
        let (api, mut config) = (ort::api(), ptr::null_mut());
        // SAFETY: the environment and `kind` are live. `config` is used only once it has been
        // made, and the runtime copies what it needs before it is released.
        unsafe {
            let limit = limit.0 as usize;
            let made =
                (api.CreateArenaCfg)(limit, EXTEND_AS_REQUESTED, DEFAULT, DEFAULT, &raw mut config);
            Error::result_from_status(made)?;
            let status =
                (api.CreateAndRegisterAllocator)(environment.ptr().cast_mut(), kind.ptr(), config);
            (api.ReleaseArenaCfg)(config);
            Error::result_from_status(status)?;
        }
        Ok(Self { environment, kind, _turn })
    }
}

impl Drop for CappedArena<'_> {
    fn drop(&mut self) {
        let (environment, kind) = (self.environment.ptr().cast_mut(), self.kind.ptr());
        // SAFETY: both pointers are live, and the session shares ownership of the arena.
        let _ = unsafe {
            Error::result_from_status((ort::api().UnregisterAllocator)(environment, kind))
        };
    }
}
