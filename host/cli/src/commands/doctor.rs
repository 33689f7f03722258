//! `rayorch-host doctor`: what inference would use on this machine, and what it lacks.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use rayorch_inference::{ByteSize, Device, Hub, NoDriver, Placement, Runtime, SelfTest, Toolkit};
use rayorch_inference::{cache_dir, driver, free_memory, place};

#[derive(clap::Args)]
pub struct Args {
    /// Check a model's `device` setting: auto, cpu, cuda or cuda:N
    #[arg(long, default_value = "auto")]
    device: Device,
    /// Check it with this `memory` setting, such as 40GiB
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
    /// Run a small model of each kind on the CPU and the GPUs, and compare their results
    #[arg(long)]
    self_test: bool,
}

/// Exits with 1 if a model with these settings could not run, or if the self-test fails.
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
    let can_run = show_placement(runtime, &args)?;
    let has_passed = !args.self_test || self_test(&SelfTest::new(&cache_dir)?, args.device)?;
    Ok(if can_run && has_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Tests the CPU and the GPUs that `device` names. A GPU that cannot be used fails, even for `auto`.
fn self_test(test: &SelfTest, device: Device) -> io::Result<bool> {
    let (gpus, mut failures) = match (device, driver()) {
        (Device::Cpu, _) | (_, Err(NoDriver::NotInstalled | NoDriver::NoGpu)) => (Vec::new(), 0),
        (_, Err(_)) => (Vec::new(), 1),
        (Device::CudaAt(_), Ok(_)) => (vec![device], 0),
        (_, Ok(driver)) => (driver.gpus.iter().map(|gpu| Device::CudaAt(gpu.ordinal)).collect(), 0),
    };
    crate::terminal::print("")?;
    for &device in [Device::Cpu].iter().chain(&gpus) {
        for outcome in test.on(device) {
            let (model, unit) = (outcome.model, outcome.unit);
            match outcome.speed {
                Ok(speed) => row(device, format_args!("{model:12} ok {speed:>8.0} {unit}/s"))?,
                Err(failure) => {
                    failures += 1;
                    row(device, format_args!("{model:12} FAILED: {failure}"))?;
                }
            }
        }
    }
    let verdict = if failures == 0 { "passed" } else { "FAILED" };
    match gpus.len() {
        0 => row("self-test", format_args!("{verdict}; no GPU was tested"))?,
        count => row("self-test", format_args!("{verdict}, on the CPU and {count} GPU(s)"))?,
    }
    Ok(failures == 0)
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
