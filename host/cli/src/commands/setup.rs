//! `rayorch-host setup`: installs the pinned ONNX Runtime.

use std::process::ExitCode;

use rayorch_inference::{
    Flavor, Installation, RUNTIME_VERSION, Runtime, cache_dir, driver, install,
};

use crate::terminal::note;

#[derive(clap::Args)]
pub struct Args {
    /// Install the build for NVIDIA GPUs, with CUDA 13 and cuDNN 9 (a 1.6 GB download)
    #[arg(long)]
    cuda: bool,
    /// With --cuda, use this machine's own CUDA 13 and cuDNN 9
    #[arg(long, requires = "cuda")]
    system_libraries: bool,
    /// Install again even if it is there
    #[arg(long)]
    force: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let flavor = match (args.cuda, args.system_libraries) {
        (false, _) => Flavor::Cpu,
        (true, false) => Flavor::Cuda,
        (true, true) => Flavor::CudaAlone,
    };
    let cache_dir = cache_dir();
    let library = install(flavor, &cache_dir, args.force)?;
    note(&format!("ONNX Runtime {RUNTIME_VERSION} is installed: {}", library.display()));

    let chosen = Installation::find(&cache_dir)?;
    if chosen.library == library {
        Runtime::load(&cache_dir)?;
    } else {
        note(&format!("note: runs will use {} from {}", chosen.library.display(), chosen.origin));
    }
    match driver() {
        Err(reason) if args.cuda => {
            note(&format!("note: {reason}, so models can use only the CPU"))
        }
        Ok(_) if !chosen.has_cuda() => {
            note("note: this machine has a GPU; `setup --cuda` would use it")
        }
        _ => {}
    }
    Ok(ExitCode::SUCCESS)
}
