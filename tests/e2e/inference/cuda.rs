//! Discovery and placement against a stand-in driver. Nothing here computes on a GPU.
#![cfg(target_os = "linux")]

use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use rayorch_inference::{Installation, cache_dir};
use rayorch_tests::{Finished, checkout};

use super::{Probe, assert_holds, doubled, finish, onnx, to_double};

const EIGHT: &str = "96 96 96 96 96 96 96 96";

/// A machine with the stand-in driver, and the installed runtime under two guises: as it is built
/// for the CPU, and beside an empty CUDA provider, which passes for the CUDA build until it is used.
struct Machine(Probe);

impl Machine {
    fn new() -> Self {
        let probe = Probe::of(&onnx::doubler(), "compute", "", "");
        let scratch = &probe.scratch;
        scratch.write("cpu/empty", "");
        scratch.write("cuda/libonnxruntime_providers_cuda.so", "");
        for build in ["cpu", "cuda"] {
            let library = Installation::find(&cache_dir()).unwrap().library;
            symlink(library, scratch.path(build).join("libonnxruntime.so")).unwrap();
        }
        let source = checkout().join("tests/e2e/inference/stand_in_driver.c");
        compile(&source, &scratch.path("libcuda.so.1"), &[]);
        // As on a machine with the CUDA toolkit's `stubs` folder in its library path.
        compile(&source, &scratch.path("libcuda.so"), &["-DSTUB"]);
        Self(probe)
    }

    /// Puts a runtime in `folder` whose provider is linked with CUDA `major`, and does nothing.
    fn add_build(&self, folder: &str, major: u32) {
        let scratch = &self.0.scratch;
        let cudart = format!("libcudart.so.{major}");
        self.add_library(folder, &cudart);
        let (folder, source) = (scratch.path(folder), scratch.write("empty.c", ""));
        let link =
            ["-Wl,--no-as-needed", &folder.join(cudart).display().to_string()].map(String::from);
        let provider = folder.join("libonnxruntime_providers_cuda.so");
        compile(&source, &provider, &link.each_ref().map(String::as_str));
        symlink(scratch.path("cpu/libonnxruntime.so"), folder.join("libonnxruntime.so")).unwrap();
    }

    /// Makes a library that prints its name when it is loaded.
    fn add_library(&self, folder: &str, name: &str) {
        let code = format!(
            "int puts(const char *);\n\
             __attribute__((constructor)) static void say(void) {{ puts(\"loaded {name}\"); }}"
        );
        let library = self.0.scratch.write(format!("{folder}/{name}"), "");
        compile(&self.0.scratch.write("say.c", code), &library, &[&format!("-Wl,-soname,{name}")]);
    }

    /// Runs the host with its own cache, and a driver of this CUDA version and compute capability.
    fn with_driver(&self, version: &str, capability: &str, args: &[&str]) -> Finished {
        let mut command = self.on(self.0.scratch.command(args), "96", "");
        command.env("STAND_IN_VERSION", version).env("STAND_IN_CAPABILITY", capability);
        command.env("RAYORCH_CACHE", self.0.scratch.path("cache")).env("PIP_NO_INDEX", "1");
        finish(command.env("PIP_FIND_LINKS", self.0.scratch.path("cpu")))
    }

    fn on(&self, mut command: Command, gpus: &str, runtime: &str) -> Command {
        command.env("LD_LIBRARY_PATH", self.0.scratch.path("")).env("STAND_IN_GPUS", gpus);
        command.env("ORT_DYLIB_PATH", runtime);
        command
    }

    fn doctor(&self, gpus: &str, runtime: &str, args: &[&str]) -> Finished {
        finish(self.on(self.0.scratch.command(&["doctor"]), gpus, runtime).args(args))
    }

    fn run(&self, gpus: &str, runtime: &str, device: &str) -> Finished {
        let mut command = self.on(self.0.command(&[to_double()]), gpus, runtime);
        finish(command.args(["--set", &format!("models.m.device={device}")]))
    }
}

fn compile(source: &Path, library: &Path, flags: &[&str]) {
    let mut cc = Command::new("cc");
    finish(cc.args(["-shared", "-fPIC", "-o"]).arg(library).arg(source).args(flags)).exits(0);
}

#[test]
fn doctor_lists_the_gpus_and_what_is_missing() {
    let machine = Machine::new();
    assert_holds(
        machine.doctor("96/30 96/0 96 96 96 96 96 96", "cpu", &[]).exits(0).stdout,
        &[
            "CUDA up to 13.0",
            "cuda:0     Stand-in H20, 96.0 GiB (30.0 GiB free), compute capability 9.0",
            "CUDA_ERROR_OUT_OF_MEMORY",
            "cuda:7 ",
            "without CUDA",
            "setup --cuda",
        ],
    );
    assert_holds(
        machine.doctor("", "cuda", &[]).exits(0).stdout,
        &["sees no GPU", "run on the CPU\n"],
    );
    let mut mismatched = machine.on(machine.0.scratch.command(&["doctor"]), EIGHT, "cuda");
    let report = finish(mismatched.env("STAND_IN_STATUS", "803")).exits(0).stdout;
    assert_holds(report, &["run on the CPU, because", "SYSTEM_DRIVER_MISMATCH"]);

    let scratch = &machine.0.scratch;
    std::fs::rename(scratch.path("libcuda.so"), scratch.path("libcuda.so.1")).unwrap();
    assert_holds(machine.doctor(EIGHT, "cuda", &[]).stdout, &["the CUDA toolkit's stub"]);
}

#[test]
fn models_are_placed_by_device_and_memory() {
    let machine = Machine::new();
    let all = "placed on cuda:0, cuda:1, cuda:2, cuda:3, cuda:4, cuda:5, cuda:6, cuda:7\n";
    let cases: [(&str, &[&str], &str); 10] = [
        (EIGHT, &[], all),
        (EIGHT, &["--device", "cuda"], all),
        (EIGHT, &["--device", "cuda:5"], "placed on cuda:5\n"),
        (EIGHT, &["--device", "cuda:8"], "the last GPU here is cuda:7"),
        (EIGHT, &["--device", "cpu"], "run on the CPU\n"),
        ("96 8 96", &["--memory", "40GiB"], "placed on cuda:0, cuda:2\n"),
        (
            "96 8 96",
            &["--memory", "40GiB", "--device", "cuda:1"],
            "cannot be used: no GPU asked for has the 40.0 GiB",
        ),
        ("96/39 96/41 96/0", &["--memory", "40GiB"], "placed on cuda:1\n"),
        ("96/10 96/20", &["--memory", "40GiB", "--device", "cuda"], "at most 20.0 GiB is free"),
        ("8", &["--memory", "40GiB"], "run on the CPU, because no GPU"),
    ];
    for (gpus, args, expected) in cases {
        assert_holds(machine.doctor(gpus, "cuda", args).stdout, &[expected]);
    }
}

#[test]
fn cuda_never_falls_back_to_the_cpu() {
    let machine = Machine::new();
    machine
        .run("", "cuda", "cuda")
        .exits(1)
        .says("device `cuda` cannot be used")
        .says("sees no GPU");
    machine.run(EIGHT, "cpu", "cuda").exits(1).says("rayorch-host setup --cuda");
    machine.run(EIGHT, "cuda", "cuda:5").exits(1).says("cannot run on CUDA: cuda:5");
    assert_holds(
        machine.doctor(EIGHT, "cuda", &["--device", "cuda"]).exits(1).stdout,
        &["a run will stop"],
    );
}

#[test]
fn auto_says_why_it_leaves_gpus_unused() {
    let machine = Machine::new();
    for (runtime, reason) in [("cpu", "built without CUDA"), ("cuda", "CUDA failed")] {
        machine.run(EIGHT, runtime, "auto").exits(0).says("model `m` runs on the CPU").says(reason);
        assert_eq!(machine.0.replies(), [doubled()]);
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn setup_chooses_the_toolkit_that_the_driver_and_its_gpus_can_run() {
    let machine = Machine::new();
    let setup = |version, capability, flags: &[&str]| {
        machine.with_driver(version, capability, &[&["setup", "--cuda"], flags].concat())
    };
    // pip has no index here, so its failure names the wheel that was chosen.
    setup("12020", "90", &[]).exits(1).says("could not download onnxruntime-gpu==1.26.0");
    setup("13000", "90", &[]).exits(1).says("could not download onnxruntime-gpu==1.32.0");

    machine.add_build("cache/onnxruntime/1.26.0-cuda12-linux-x86_64", 12);
    machine.add_build("cache/onnxruntime/1.32.0-cuda-linux-x86_64", 13);
    setup("13000", "70", &[]).exits(0).says("1.26.0 is installed");
    setup("11080", "80", &[]).exits(0).says("too old").says("525");
    setup("12020", "90", &["--cuda-version", "13"]).exits(0).says("580").says("runs will use");
    setup("13000", "90", &["--cuda-version", "11"]).exits(2).says("use 12 or 13");

    machine.add_build("cache/onnxruntime/1.26.0-cuda12-alone-linux-x86_64", 12);
    machine.add_library(".", "libcudart.so.12");
    setup("13000", "90", &["--system-libraries"]).exits(0).says("the build for CUDA 12");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_run_takes_the_installed_build_that_suits_the_driver() {
    let machine = Machine::new();
    let doctor = |version, capability| machine.with_driver(version, capability, &["doctor"]).stdout;
    machine.add_build("cache/onnxruntime/1.32.0-cuda-linux-x86_64", 13);
    assert_holds(doctor("13000", "90"), &["with CUDA 13", "placed on cuda:0"]);
    assert_holds(
        doctor("12040", "90"),
        &["run on the CPU, because", "needs NVIDIA driver 580", "installs the build for CUDA 12"],
    );
    assert_holds(doctor("11080", "80"), &["CUDA 12 needs driver 525", "update the driver"]);

    machine.add_build("cache/onnxruntime/1.26.0-cuda12-linux-x86_64", 12);
    assert_holds(doctor("12040", "90"), &["with CUDA 12", "placed on cuda:0", "libcufft.so.11"]);
    assert_holds(doctor("13000", "70"), &["with CUDA 12"]);
    assert_holds(doctor("13000", "90"), &["with CUDA 13", "libcufft.so.12"]);
}

#[test]
fn nvidias_libraries_are_loaded_from_beside_the_runtime_and_from_pips_folders() {
    let machine = Machine::new();
    let loaded = |runtime| {
        let report = machine.doctor("96", runtime, &[]).stdout;
        let names = report.lines().filter_map(|line| line.strip_prefix("loaded "));
        names.collect::<Vec<_>>().join(" ")
    };
    machine.add_build("own", 13);
    for name in ["libnvrtc-builtins.so.13.0", "libnvrtc-builtins.so.12.8", "libcudnn_new.so.9"] {
        machine.add_library("own", name);
    }
    assert_eq!(loaded("own"), "libnvrtc-builtins.so.13.0 libcudart.so.13 libcudnn_new.so.9");

    machine.add_build("site/onnxruntime/capi", 12);
    machine.add_library("site/nvidia/cuda_nvrtc/lib", "libnvrtc-builtins.so.12.8");
    machine.add_library("site/nvidia/cudnn/lib", "libcudnn.so.9");
    assert_eq!(
        loaded("site/onnxruntime/capi"),
        "libnvrtc-builtins.so.12.8 libcudart.so.12 libcudnn.so.9"
    );
}

#[test]
fn the_self_test_passes_on_the_cpu_and_fails_on_a_gpu_that_cannot_compute() {
    let machine = Machine::new();
    let models = ["convolution", "llama", "qwen2", "idefics3", "qwen2_vl", "qwen2_5_vl", "whisper"];
    let with_verdict = |report: &str, device: &str, verdict: &str| -> Vec<String> {
        let lines = report.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        let rows = lines.filter(|row| row.first() == Some(&device) && row.get(2) == Some(&verdict));
        rows.map(|row| row[1].to_owned()).collect()
    };
    let report = machine.doctor("", "cpu", &["--self-test"]).exits(0).stdout;
    assert_eq!(with_verdict(&report, "cpu", "ok"), models, "{report}");
    assert_holds(report, &["images/s", "tokens/s", "passed; no GPU was tested"]);

    let report = machine.doctor("96 96", "cuda", &["--self-test"]).exits(1).stdout;
    assert_eq!(with_verdict(&report, "cuda:1", "FAILED:"), models, "{report}");
    assert_holds(report, &["cannot run on CUDA", "FAILED, on the CPU and 2 GPU(s)"]);
}

#[test]
#[ignore = "downloads 1.6 GB"]
fn the_real_cuda_build_refuses_without_a_gpu() {
    let machine = Machine::new();
    let cache = checkout().join("target/cuda-cache");
    let with_cuda_build = |command: Command| {
        let mut command = machine.on(command, EIGHT, "");
        finish(command.env("RAYORCH_CACHE", &cache))
    };
    let run = |device: &str| {
        let mut command = machine.0.command(&[to_double()]);
        command.args(["--set", &format!("models.m.device={device}")]);
        with_cuda_build(command)
    };
    with_cuda_build(machine.0.scratch.command(&["setup", "--cuda"])).exits(0);
    let doctor =
        with_cuda_build(machine.0.scratch.command(&["doctor", "--device", "cuda"])).exits(1);
    println!("{}", doctor.stdout);
    assert_holds(doctor.stdout, &["with CUDA", "CUDA and cuDNN were found"]);
    println!("{}", run("cuda").exits(1).says("cannot run on CUDA").stderr);
    run("auto").exits(0).says("runs on the CPU");
    assert_eq!(machine.0.replies(), [doubled()]);
}
