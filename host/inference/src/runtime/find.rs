//! Looks for an installed ONNX Runtime, without loading it.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fmt, fs};

use super::Flavor;
use crate::Unavailable;
use crate::env::setting;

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
        let set_up =
            [Flavor::Cuda, Flavor::CudaAlone, Flavor::Cpu].map(|flavor| flavor.folder(cache_dir));
        (set_up.iter().find_map(|folder| library_in(folder)).map(from(Origin::Setup)))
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
        self.library.with_file_name("libonnxruntime_providers_cuda.so").is_file()
    }

    /// The version in the library's file name, if it has one.
    pub fn version(&self) -> Option<String> {
        let path = fs::canonicalize(&self.library).ok()?;
        let parts = path.file_name()?.to_str()?.split('.');
        let numbers: Vec<_> = parts.filter(|part| part.parse::<u32>().is_ok()).collect();
        (!numbers.is_empty()).then(|| numbers.join("."))
    }

    /// Where `setup --cuda` and pip put NVIDIA's libraries.
    pub(super) fn nvidia_folders(&self) -> Vec<PathBuf> {
        let beside = self.library.parent().map(Path::to_owned);
        let site_packages =
            self.library.ancestors().nth(3).filter(|_| self.origin != Origin::Setup);
        let from_pip = site_packages
            .map(|site| ["nvidia/cu13/lib", "nvidia/cudnn/lib"].map(|lib| site.join(lib)));
        beside.into_iter().chain(from_pip.into_iter().flatten()).collect()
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
