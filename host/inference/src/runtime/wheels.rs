//! The wheels that `setup` installs, pinned by checksum.

use std::env::consts::{ARCH, OS};
use std::path::{Path, PathBuf};

use super::Toolkit;
use crate::Unavailable;

pub const RUNTIME_VERSION: &str = "1.32.0";
/// The last release whose wheel on PyPI is built for CUDA 12.
const CUDA_12_RUNTIME_VERSION: &str = "1.26.0";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flavor {
    Cpu,
    /// The CUDA build, with NVIDIA's CUDA and cuDNN 9 libraries.
    Cuda(Toolkit),
    /// The CUDA build, for a machine that has NVIDIA's libraries already.
    CudaAlone(Toolkit),
}

#[derive(Clone, Copy)]
pub(super) struct Wheel {
    pub package: &'static str,
    pub version: &'static str,
    pub platform: &'static str,
    pub sha256: &'static str,
}

impl Flavor {
    /// The version of ONNX Runtime.
    pub fn version(self) -> &'static str {
        match self {
            Self::Cpu => RUNTIME_VERSION,
            Self::Cuda(toolkit) | Self::CudaAlone(toolkit) => cuda_wheels(toolkit).0.version,
        }
    }

    pub(super) fn folder(self, cache_dir: &Path) -> PathBuf {
        let name = match self {
            Self::Cpu => "cpu",
            Self::Cuda(Toolkit::Cuda12) => "cuda12",
            Self::CudaAlone(Toolkit::Cuda12) => "cuda12-alone",
            // Users' caches hold these two names, which have no number.
            Self::Cuda(Toolkit::Cuda13) => "cuda",
            Self::CudaAlone(Toolkit::Cuda13) => "cuda-alone",
        };
        // Machines of different kinds may share a home folder.
        cache_dir.join("onnxruntime").join(format!("{}-{name}-{OS}-{ARCH}", self.version()))
    }

    pub(super) fn wheels(self) -> Result<Vec<Wheel>, Unavailable> {
        match (self, OS, ARCH) {
            (Self::Cpu, "linux", "x86_64") => Ok(vec![LINUX_X86_64]),
            (Self::Cpu, "linux", "aarch64") => Ok(vec![LINUX_AARCH64]),
            (Self::Cpu, "macos", "aarch64") => Ok(vec![MACOS_AARCH64]),
            (Self::CudaAlone(toolkit), "linux", "x86_64") => Ok(vec![cuda_wheels(toolkit).0]),
            (Self::Cuda(toolkit), "linux", "x86_64") => {
                let (runtime, nvidia) = cuda_wheels(toolkit);
                Ok([runtime].into_iter().chain(nvidia).collect())
            }
            _ => {
                Err(Unavailable::new(format!("no such ONNX Runtime is pinned for {OS} on {ARCH}"))
                    .help("install one yourself, and set ORT_DYLIB_PATH to its libonnxruntime"))
            }
        }
    }
}

/// ONNX Runtime's wheel for `toolkit`, and NVIDIA's.
fn cuda_wheels(toolkit: Toolkit) -> (Wheel, [Wheel; 7]) {
    match toolkit {
        Toolkit::Cuda12 => (CUDA_12, NVIDIA_12),
        Toolkit::Cuda13 => (CUDA_13, NVIDIA_13),
    }
}

const LINUX_X86_64: Wheel = Wheel {
    package: "onnxruntime",
    version: RUNTIME_VERSION,
    platform: "manylinux_2_28_x86_64",
    sha256: "5a34fc4dfeb5a7b4a74c95dcba1e773d722abda720b474edf1b0c419dc6d163d",
};

const LINUX_AARCH64: Wheel = Wheel {
    package: "onnxruntime",
    version: RUNTIME_VERSION,
    platform: "manylinux_2_28_aarch64",
    sha256: "2303372a85299b6757b0e11e1cbf13e410ddf7e10c37f4b37e99d1c90e7daf7c",
};

const MACOS_AARCH64: Wheel = Wheel {
    package: "onnxruntime",
    version: RUNTIME_VERSION,
    platform: "macosx_14_0_arm64",
    sha256: "366b9e53d07812cc5c92822cecf7563b76a8a0f32ba3bb8dd232a206ac3bcb6c",
};

const CUDA_13: Wheel = Wheel {
    package: "onnxruntime-gpu",
    version: RUNTIME_VERSION,
    platform: "manylinux_2_28_x86_64",
    sha256: "04d62a0c3df806ece84aa0021b5a5fa7f0ec4a677e96703fb6d7b64c49f12580",
};

const NVIDIA_13: [Wheel; 7] = [
    Wheel {
        package: "nvidia-cublas",
        version: "13.1.2.11",
        platform: "manylinux_2_27_x86_64",
        sha256: "e1ad7b57879088bc79e31cc172891a64332f76ae733084d4aaaaa65499b9b3de",
    },
    Wheel {
        package: "nvidia-cuda-nvrtc",
        version: "13.0.88",
        platform: "manylinux_2_12_x86_64",
        sha256: "ad9b6d2ead2435f11cbb6868809d2adeeee302e9bb94bcf0539c7a40d80e8575",
    },
    Wheel {
        package: "nvidia-cuda-runtime",
        version: "13.0.96",
        platform: "manylinux_2_17_x86_64",
        sha256: "7f82250d7782aa23b6cfe765ecc7db554bd3c2870c43f3d1821f1d18aebf0548",
    },
    Wheel {
        package: "nvidia-cudnn-cu13",
        version: "9.29.0.40",
        platform: "manylinux_2_27_x86_64",
        sha256: "281e8733cf5fa4b43c062d39b4286a053567ac21f786de87a7c1794bd5e92c82",
    },
    Wheel {
        package: "nvidia-cufft",
        version: "12.0.0.61",
        platform: "manylinux_2_17_x86_64",
        sha256: "6c44f692dce8fd5ffd3e3df134b6cdb9c2f72d99cf40b62c32dde45eea9ddad3",
    },
    Wheel {
        package: "nvidia-curand",
        version: "10.4.5.76",
        platform: "manylinux_2_27_x86_64",
        sha256: "7a1dc0a6779b2a2f16822b420f36b2c6b1e67efb9f498af913cd21a8acfda16b",
    },
    Wheel {
        package: "nvidia-nvjitlink",
        version: "13.0.88",
        platform: "manylinux_2_12_x86_64",
        sha256: "13a74f429e23b921c1109976abefacc69835f2f433ebd323d3946e11d804e47b",
    },
];

const CUDA_12: Wheel = Wheel {
    package: "onnxruntime-gpu",
    version: CUDA_12_RUNTIME_VERSION,
    platform: "manylinux_2_28_x86_64",
    sha256: "4fa231294c2643911d2a7d16469c4808b0bdcdc4b5f4063d3a53744ce25b683a",
};

/// From CUDA 12.8, which that release of ONNX Runtime is built with.
const NVIDIA_12: [Wheel; 7] = [
    Wheel {
        package: "nvidia-cublas-cu12",
        version: "12.8.4.1",
        platform: "manylinux_2_27_x86_64",
        sha256: "8ac4e771d5a348c551b2a426eda6193c19aa630236b418086020df5ba9667142",
    },
    Wheel {
        package: "nvidia-cuda-nvrtc-cu12",
        version: "12.8.93",
        platform: "manylinux_2_12_x86_64",
        sha256: "a7756528852ef889772a84c6cd89d41dfa74667e24cca16bb31f8f061e3e9994",
    },
    Wheel {
        package: "nvidia-cuda-runtime-cu12",
        version: "12.8.90",
        platform: "manylinux_2_17_x86_64",
        sha256: "adade8dcbd0edf427b7204d480d6066d33902cab2a4707dcfc48a2d0fd44ab90",
    },
    Wheel {
        package: "nvidia-cudnn-cu12",
        version: "9.10.2.21",
        platform: "manylinux_2_27_x86_64",
        sha256: "949452be657fa16687d0930933f032835951ef0892b37d2d53824d1a84dc97a8",
    },
    Wheel {
        package: "nvidia-cufft-cu12",
        version: "11.3.3.83",
        platform: "manylinux_2_17_x86_64",
        sha256: "4d2dd21ec0b88cf61b62e6b43564355e5222e4a3fb394cac0db101f2dd0d4f74",
    },
    Wheel {
        package: "nvidia-curand-cu12",
        version: "10.3.9.90",
        platform: "manylinux_2_27_x86_64",
        sha256: "b32331d4f4df5d6eefa0554c565b626c7216f87a06a4f56fab27c3b68a830ec9",
    },
    Wheel {
        package: "nvidia-nvjitlink-cu12",
        version: "12.8.93",
        platform: "manylinux_2_12_x86_64",
        sha256: "81ff63371a7ebd6e6451970684f916be2eab07321b73c9d244dc2b4da7f73b88",
    },
];
