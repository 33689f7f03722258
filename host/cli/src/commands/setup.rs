//! `rayorch-host setup`: installs the pinned ONNX Runtime.

use std::process::ExitCode;

use rayorch_inference::{Flavor, Installation, Runtime, Toolkit, cache_dir, driver, install};

use crate::terminal::note;

#[derive(clap::Args)]
pub struct Args {
    /// Install the build for NVIDIA GPUs, with cuDNN 9 and the CUDA that suits the driver (about 2 GB)
    #[arg(long)]
    cuda: bool,
    /// With --cuda, install for CUDA 12 or 13, whatever this machine's driver is
    #[arg(long, requires = "cuda", value_name = "MAJOR", value_parser = toolkit)]
    cuda_version: Option<Toolkit>,
    /// With --cuda, use this machine's own CUDA and cuDNN 9
    #[arg(long, requires = "cuda")]
    system_libraries: bool,
    /// Install again even if it is there
    #[arg(long)]
    force: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let flavor = match (args.cuda, args.system_libraries) {
        (false, _) => Flavor::Cpu,
        (true, false) => Flavor::Cuda(choose_toolkit(&args)),
        (true, true) => Flavor::CudaAlone(choose_toolkit(&args)),
    };
    let cache_dir = cache_dir();
    let library = install(flavor, &cache_dir, args.force)?;
    note(&format!("ONNX Runtime {} is installed: {}", flavor.version(), library.display()));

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

/// Says what it chose before the long download starts.
fn choose_toolkit(args: &Args) -> Toolkit {
    let driver = driver().ok();
    let runs = |toolkit: Toolkit| driver.is_none_or(|driver| toolkit.runs_on(driver));
    let candidates = Toolkit::best_first(driver);
    let on_system = || {
        let mut usable = candidates.into_iter().filter(|&it| args.system_libraries && runs(it));
        usable.find(|toolkit| toolkit.is_on_system())
    };
    let toolkit = args.cuda_version.or_else(on_system).unwrap_or(candidates[0]);
    note(&format!("using the build for {toolkit}"));
    if !runs(toolkit) {
        let oldest = toolkit.oldest_driver();
        note(&format!(
            "note: this machine's NVIDIA driver is too old for it: it needs {oldest} or later"
        ));
    }
    toolkit
}

fn toolkit(major: &str) -> Result<Toolkit, &'static str> {
    major.parse().ok().and_then(Toolkit::from_major).ok_or("use 12 or 13")
}
