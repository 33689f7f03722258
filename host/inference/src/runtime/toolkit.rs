//! The major version of CUDA that a build of ONNX Runtime is linked with, and which one to choose.

use std::fmt;
use std::fs::File;
use std::path::Path;

use object::elf::{DT_NEEDED, FileHeader64};
use object::read::elf::FileHeader;
use object::{Endianness, ReadCache};

use crate::{Driver, Gpu};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Toolkit {
    Cuda12,
    Cuda13,
}

impl Toolkit {
    const NEWEST_FIRST: [Self; 2] = [Self::Cuda13, Self::Cuda12];

    pub fn from_major(major: i32) -> Option<Self> {
        Self::NEWEST_FIRST.into_iter().find(|toolkit| toolkit.major() == major)
    }

    pub fn major(self) -> i32 {
        match self {
            Self::Cuda12 => 12,
            Self::Cuda13 => 13,
        }
    }

    /// Both toolkits, starting with the one whose pinned build suits `driver` and its GPUs. With no
    /// driver to ask, that is the newest.
    pub fn best_first(driver: Option<&Driver>) -> [Self; 2] {
        let suits_13 = driver.is_none_or(|driver| {
            Self::Cuda13.runs_on(driver) && driver.gpus.iter().all(has_cuda_13_kernels)
        });
        if suits_13 { Self::NEWEST_FIRST } else { [Self::Cuda12, Self::Cuda13] }
    }

    /// NVIDIA keeps every minor version of a toolkit working on any driver for its major version.
    pub fn runs_on(self, driver: &Driver) -> bool {
        driver.cuda_version.0 >= self.major()
    }

    /// The first release of the NVIDIA driver that runs it.
    pub fn oldest_driver(self) -> u32 {
        match self {
            Self::Cuda12 => 525,
            Self::Cuda13 => 580,
        }
    }

    /// Whether the system's loader finds this toolkit's runtime library.
    pub fn is_on_system(self) -> bool {
        ort::util::preload_dylib(format!("libcudart.so.{}", self.major())).is_ok()
    }

    /// The toolkit that the shared library at `path` is linked with. Reads only its headers.
    pub(super) fn linked_by(path: &Path) -> Option<Self> {
        let data = &ReadCache::new(File::open(path).ok()?);
        let header = FileHeader64::<Endianness>::parse(data).ok()?;
        let endian = header.endian().ok()?;
        let table = header.sections(endian, data).ok()?.dynamic_table(endian, data).ok()?;
        table.iter().filter(|entry| entry.tag == DT_NEEDED).find_map(|entry| {
            let name = str::from_utf8(table.string(entry).ok()?).ok()?;
            Self::from_major(name.strip_prefix("libcudart.so.")?.parse().ok()?)
        })
    }
}

impl fmt::Display for Toolkit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CUDA {}", self.major())
    }
}

/// The pinned CUDA 13 build holds machine code for these architectures, and nothing else. The
/// CUDA 12 build goes back to 6.0, and also holds PTX, which the driver compiles for newer GPUs.
fn has_cuda_13_kernels(gpu: &Gpu) -> bool {
    matches!(gpu.compute_capability, (7, 5..) | (8 | 9 | 12, _))
}
