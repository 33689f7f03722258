//! Discovery and placement against a stand-in driver. Nothing here computes on a GPU.
#![cfg(target_os = "linux")]

use std::os::unix::fs::symlink;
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
        let driver = scratch.path("libcuda.so.1");
        finish(Command::new("cc").args(["-shared", "-fPIC", "-o"]).arg(&driver).arg(source))
            .exits(0);
        symlink(driver, scratch.path("libcuda.so")).unwrap();
        Self(probe)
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

#[test]
fn doctor_lists_the_gpus_and_what_is_missing() {
    let machine = Machine::new();
    assert_holds(
        machine.doctor(EIGHT, "cpu", &[]).exits(0).stdout,
        &[
            "CUDA up to 13.0",
            "cuda:0     Stand-in H20, 96.0 GiB",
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
}

#[test]
fn models_are_placed_by_device_and_memory() {
    let machine = Machine::new();
    let all = "placed on cuda:0, cuda:1, cuda:2, cuda:3, cuda:4, cuda:5, cuda:6, cuda:7\n";
    let cases: [(&str, &[&str], &str); 8] = [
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
