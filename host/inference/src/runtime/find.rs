//! Looks for an installed ONNX Runtime, without loading it.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fmt, fs};

use super::{Flavor, Toolkit};
use crate::env::setting;
use crate::{Unavailable, driver};

const CUDA_PROVIDER: &str = "libonnxruntime_providers_cuda.so";
const SETUP: &str = "run `rayorch-host setup` to install one (`setup --cuda` for NVIDIA GPUs)";

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Installation {
    pub library: PathBuf,
    pub origin: Origin,
}

/// The places that are searched, in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    Variable,
    Setup,
    Python,
    System,
}

impl Installation {
    pub fn find(cache_dir: &Path) -> Result<Self, Unavailable> {
        let from = |origin| move |library| Self { library, origin };
        if let Some(named) = setting("ORT_DYLIB_PATH") {
            let path = std::path::absolute(&named).unwrap_or_else(|_| named.clone().into());
            let library = if path.is_file() { Some(path) } else { library_in(&path) };
            return library.map(from(Origin::Variable)).ok_or_else(|| {
                let problem =
                    format!("there is no ONNX Runtime at {named}, which ORT_DYLIB_PATH names");
                Unavailable::new(problem).help(Origin::Variable.remedy())
            });
        }
        (from_setup(cache_dir).map(from(Origin::Setup)))
            .or_else(|| library_in(&python_package()?.join("capi")).map(from(Origin::Python)))
            .or_else(|| {
                system_folders().find_map(|folder| library_in(&folder)).map(from(Origin::System))
            })
            .ok_or_else(|| {
                Unavailable::new("ONNX Runtime is needed to run a model, and none was found")
                    .help(SETUP)
            })
    }

    /// Whether this is a build with the CUDA provider.
    pub fn has_cuda(&self) -> bool {
        self.library.with_file_name(CUDA_PROVIDER).is_file()
    }

    /// The toolkit that its CUDA provider needs. `None` if it has no provider, or one for a toolkit
    /// that is not known here.
    pub fn toolkit(&self) -> Option<Toolkit> {
        Toolkit::linked_by(&self.library.with_file_name(CUDA_PROVIDER))
    }

    /// The version in the library's file name, if it has one.
    pub fn version(&self) -> Option<String> {
        let path = fs::canonicalize(&self.library).ok()?;
        let parts = path.file_name()?.to_str()?.split('.');
        let numbers: Vec<_> = parts.filter(|part| part.parse::<u32>().is_ok()).collect();
        (!numbers.is_empty()).then(|| numbers.join("."))
    }

    /// Where `setup --cuda` and pip put NVIDIA's libraries.
    pub(super) fn nvidia_folders(&self, toolkit: Toolkit) -> Vec<PathBuf> {
        let packages: &[&str] = match toolkit {
            Toolkit::Cuda12 => {
                &["cublas", "cuda_nvrtc", "cuda_runtime", "cudnn", "cufft", "curand", "nvjitlink"]
            }
            Toolkit::Cuda13 => &["cu13", "cudnn"],
        };
        let beside = self.library.parent().map(Path::to_owned);
        let site_packages =
            self.library.ancestors().nth(3).filter(|_| self.origin != Origin::Setup);
        let from_pip = site_packages.into_iter().flat_map(|site| {
            packages.iter().map(move |package| site.join("nvidia").join(package).join("lib"))
        });
        beside.into_iter().chain(from_pip).collect()
    }
}

impl Origin {
    pub(super) fn remedy(self) -> String {
        match self {
            Self::Variable => format!("correct ORT_DYLIB_PATH, or unset it and {SETUP}"),
            Self::Setup => "run `rayorch-host setup --force` to install it again".into(),
            Self::Python | Self::System => SETUP.into(),
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Variable => "ORT_DYLIB_PATH",
            Self::Setup => "`rayorch-host setup`",
            Self::Python => "Python's onnxruntime package",
            Self::System => "the system's libraries",
        })
    }
}

/// The best of the builds that `setup` has installed. Machines with different drivers may share a
/// cache, so it may hold one for each toolkit.
fn from_setup(cache_dir: &Path) -> Option<PathBuf> {
    let installed = |flavor: Flavor| library_in(&flavor.folder(cache_dir));
    let for_toolkit = |toolkit| {
        installed(Flavor::Cuda(toolkit)).or_else(|| installed(Flavor::CudaAlone(toolkit)))
    };
    // Starting the driver takes time, so it is asked only if there is a choice to make.
    let has_choice = Toolkit::best_first(None).into_iter().all(|it| for_toolkit(it).is_some());
    let driver = if has_choice { driver().ok() } else { None };
    Toolkit::best_first(driver).into_iter().find_map(for_toolkit).or_else(|| installed(Flavor::Cpu))
}

pub(super) fn library_in(folder: &Path) -> Option<PathBuf> {
    let is_runtime = |name: &str| {
        name.starts_with("libonnxruntime.so")
            || (name.starts_with("libonnxruntime.") && name.ends_with(".dylib"))
    };
    let entries = fs::read_dir(std::path::absolute(folder).ok()?).ok()?.flatten();
    let named = entries.filter(|entry| entry.file_name().to_str().is_some_and(is_runtime));
    named.map(|entry| entry.path()).filter(|path| path.is_file()).max()
}

fn python_package() -> Option<PathBuf> {
    const LOCATE: &str = "import importlib.util as u; print(u.find_spec('onnxruntime').submodule_search_locations[0])";
    // Python imports from the current folder first, and that may be full of downloaded data.
    let output = Command::new("python3")
        .args(["-c", LOCATE])
        .current_dir("/")
        .stdin(Stdio::null())
        .output()
        .ok()?;
    let folder = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| folder.trim_end().into())
}

fn system_folders() -> impl Iterator<Item = PathBuf> {
    let listed = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    let listed: Vec<_> = env::split_paths(&listed).filter(|folder| folder.is_absolute()).collect();
    let multiarch = format!("/usr/lib/{}-linux-gnu", env::consts::ARCH);
    let usual = ["/usr/local/lib", &multiarch, "/usr/lib64", "/usr/lib", "/opt/homebrew/lib"];
    listed.into_iter().chain(usual.map(PathBuf::from))
}
