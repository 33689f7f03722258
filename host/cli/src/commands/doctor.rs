//! `rayorch-host doctor`: what inference would use on this machine, and what it lacks.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use rayorch_inference::{ByteSize, Device, Hub, Placement, Runtime, cache_dir, driver, place};

#[derive(clap::Args)]
pub struct Args {
    /// Check a model's `device` setting: auto, cpu, cuda or cuda:N
    #[arg(long, default_value = "auto")]
    device: Device,
    /// Check it with this `memory` setting, such as 40GiB
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
}

/// Exits with 1 if a model with these settings could not run.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (cache_dir, hub) = (cache_dir(), Hub::from_env());
    row("cores", std::thread::available_parallelism().map_or(1, usize::from))?;
    row("cache", cache_dir.display())?;
    let offline = if hub.offline { " (offline)" } else { "" };
    row("hub cache", format_args!("{}{offline}", hub.cache.display()))?;
    show_driver()?;

    let runtime = match Runtime::load(&cache_dir) {
        Ok(runtime) => runtime,
        Err(error) => return Ok(row("runtime", error).map(|()| ExitCode::FAILURE)?),
    };
    show_runtime(runtime)?;
    Ok(if show_placement(runtime, &args)? { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn show_driver() -> io::Result<()> {
    let driver = match driver() {
        Ok(driver) => driver,
        Err(reason) => return row("driver", reason),
    };
    let (major, minor) = driver.cuda_version;
    let too_old = if major < 13 { "; the runtime from `setup --cuda` needs CUDA 13" } else { "" };
    row("driver", format_args!("NVIDIA, for CUDA up to {major}.{minor}{too_old}"))?;
    for gpu in &driver.gpus {
        row(Device::CudaAt(gpu.ordinal), format_args!("{}, {}", gpu.name, gpu.memory))?;
    }
    Ok(())
}

fn show_runtime(runtime: &Runtime) -> io::Result<()> {
    let found = &runtime.installation;
    let version = found.version().map(|version| format!(" {version}")).unwrap_or_default();
    let build = if found.has_cuda() { "with" } else { "without" };
    let (origin, library) = (found.origin, found.library.display());
    row("runtime", format_args!("ONNX Runtime{version} {build} CUDA, from {origin}\n{library}"))?;
    if !found.has_cuda() {
        return Ok(());
    }
    match runtime.missing_nvidia_libraries().join(", ").as_str() {
        "" => row("libraries", "CUDA and cuDNN were found"),
        missing => row(
            "libraries",
            format_args!("missing: {missing}\nhelp: run `rayorch-host setup --cuda`"),
        ),
    }
}

fn show_placement(runtime: &Runtime, args: &Args) -> io::Result<bool> {
    let label = "models";
    match place(args.device, args.memory, &runtime.installation) {
        Err(error) => return row(label, error).map(|()| false),
        Ok(Placement::Cpu { gpus_unused_because: None }) => row(label, "run on the CPU")?,
        Ok(Placement::Cpu { gpus_unused_because: Some(reason) }) => {
            row(label, format_args!("run on the CPU, because {reason}"))?;
        }
        Ok(Placement::Gpus(ordinals)) => {
            let names: Vec<_> =
                ordinals.into_iter().map(|ordinal| Device::CudaAt(ordinal).to_string()).collect();
            row(label, format_args!("are placed on {}", names.join(", ")))?;
            if let Err(problem) = runtime.check_cuda() {
                let falls_back = args.device == Device::Auto;
                let outcome =
                    if falls_back { "models will run on the CPU" } else { "a run will stop" };
                row("CUDA", format_args!("does not start, so {outcome}:\n{problem}"))?;
                return Ok(falls_back);
            }
        }
    }
    Ok(true)
}

fn row(label: impl Display, text: impl Display) -> io::Result<()> {
    const LABEL_WIDTH: usize = 11;
    let text = text.to_string().replace('\n', &format!("\n{:LABEL_WIDTH$}", ""));
    crate::terminal::print(&format!("{:LABEL_WIDTH$}{text}", label.to_string()))
}
