//! `rayorch-host doctor`: what inference would use on this machine, and what it lacks.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use rayorch_inference::{ByteSize, Device, Hub, Placement, Runtime, Toolkit};
use rayorch_inference::{cache_dir, driver, free_memory, place};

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
    let [best, _] = Toolkit::best_first(Some(driver));
    let advice = if best.runs_on(driver) {
        format!("`setup --cuda` installs the build for {best}")
    } else {
        format!("{best} needs driver {} or later", best.oldest_driver())
    };
    row("driver", format_args!("NVIDIA, for CUDA up to {major}.{minor}; {advice}"))?;
    for gpu in &driver.gpus {
        let (name, memory, (major, minor)) = (&gpu.name, gpu.memory, gpu.compute_capability);
        let free = match free_memory(gpu.ordinal) {
            Ok(free) => format!("{free} free"),
            Err(reason) => format!("not usable now: {reason}"),
        };
        let text = format!("{name}, {memory} ({free}), compute capability {major}.{minor}");
        row(Device::CudaAt(gpu.ordinal), text)?;
    }
    Ok(())
}

fn show_runtime(runtime: &Runtime) -> io::Result<()> {
    let found = &runtime.installation;
    let version = found.version().map(|version| format!(" {version}")).unwrap_or_default();
    let toolkit = found.toolkit();
    let build = match toolkit {
        Some(toolkit) => format!("with {toolkit}"),
        None if found.has_cuda() => "with CUDA".to_owned(),
        None => "without CUDA".to_owned(),
    };
    let (origin, library) = (found.origin, found.library.display());
    row("runtime", format_args!("ONNX Runtime{version} {build}, from {origin}\n{library}"))?;
    let Some(toolkit) = toolkit else { return Ok(()) };
    match runtime.missing_nvidia_libraries(toolkit).join(", ").as_str() {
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
