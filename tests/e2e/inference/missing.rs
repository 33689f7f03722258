//! Where models and the runtime are found, and what is said when they are not.

use std::path::Path;
use std::process::Command;

use rayorch_inference::{
    Installation, ModelOptions, ModelSpec, Models, RUNTIME_VERSION, cache_dir,
};
use rayorch_tests::{Finished, Scratch};
use serde_json::{Value, json};

use super::{Probe, assert_holds, doubled, finish, onnx, to_double};

/// A model that only `--models` can supply: the hub is set to offline wherever this is used.
const FROM_HUB: &str = "hub = 'example/doubler'\nfile = 'onnx/d.onnx'\nrevision = '0123456789012345678901234567890123456789'";

/// The probe reports wasi-nn errors as values, so status 1 also shows that it could not hide this.
#[track_caller]
fn stops(probe: &Probe, run: Finished, parts: &[&str]) {
    assert_holds(run.exits(1).stderr, parts);
    let failures =
        std::fs::read_to_string(probe.scratch.path("out/failures.jsonl")).unwrap_or_default();
    assert_eq!((failures.as_str(), probe.replies()), ("", vec![]), "no input is blamed");
}

/// Hides every runtime but the system's.
fn with_no_runtime<'a>(command: &'a mut Command, scratch: &Scratch) -> &'a mut Command {
    command.env("RAYORCH_CACHE", scratch.path("cache")).env("PATH", scratch.path("bin"));
    command.env_remove("ORT_DYLIB_PATH").env_remove("LD_LIBRARY_PATH")
}

#[test]
fn a_missing_runtime_stops_the_run_and_says_how_to_get_one() {
    let probe = Probe::of(&onnx::doubler(), "compute", "", "");
    let mut command = probe.command(&[to_double()]);
    let run = finish(with_no_runtime(&mut command, &probe.scratch));
    stops(&probe, run, &["ONNX Runtime", "rayorch-host setup"]);

    let doctor = finish(with_no_runtime(&mut probe.scratch.command(&["doctor"]), &probe.scratch));
    assert_holds(doctor.exits(1).stdout, &["none was found", "rayorch-host setup"]);

    let broken = probe.scratch.write("libonnxruntime.so", "not a library");
    stops(
        &probe,
        finish(command.env("ORT_DYLIB_PATH", broken)),
        &["cannot load", "correct ORT_DYLIB_PATH"],
    );

    let library = Installation::find(&cache_dir()).unwrap().library;
    finish(command.env("ORT_DYLIB_PATH", library)).exits(0);
    assert_eq!(probe.replies(), [doubled()], "the same command finishes once there is a runtime");
}

#[test]
fn the_runtime_of_pythons_package_is_found() {
    let scratch = Scratch::new();
    scratch.write("site/onnxruntime/__init__.py", "");
    std::fs::create_dir(scratch.path("site/onnxruntime/capi")).unwrap();
    let library = Installation::find(&cache_dir()).unwrap().library;
    std::os::unix::fs::symlink(library, scratch.path("site/onnxruntime/capi/libonnxruntime.so.1"))
        .unwrap();
    let mut doctor = scratch.command(&["doctor", "--device", "cpu"]);
    doctor
        .env("RAYORCH_CACHE", scratch.path("cache"))
        .env("PYTHONPATH", scratch.path("site"))
        .env_remove("ORT_DYLIB_PATH");
    assert_holds(
        finish(&mut doctor).exits(0).stdout,
        &["from Python's onnxruntime package", "run on the CPU"],
    );
}

#[test]
fn a_models_folder_takes_the_place_of_the_hub() {
    for place in ["models/m.onnx", "models/m/onnx/d.onnx", "models/m/d.onnx"] {
        let probe = Probe::new("compute", "", FROM_HUB);
        probe.scratch.write("models/other.onnx", "");
        let run = || {
            finish(
                probe
                    .command(&[to_double()])
                    .args(["--models", "models"])
                    .env("HF_HUB_OFFLINE", "1"),
            )
        };
        stops(
            &probe,
            run(),
            &["model `m` is not in", "m.onnx or m/onnx/d.onnx", "leave out --models"],
        );
        probe.scratch.write(place, onnx::doubler());
        run().exits(0);
        assert_eq!(probe.replies(), [doubled()]);
    }
}

#[test]
fn a_model_that_is_absent_damaged_or_changed_stops_the_run() {
    let wrong_checksum = format!("sha256 = '{}'", "0".repeat(64));
    for (probe, expected) in [
        (Probe::new("compute", "", "device = 'cpu'"), "pass --models DIR"),
        (Probe::new("compute", "", "path = 'gone.onnx'"), "there is no file"),
        (Probe::of(&onnx::doubler(), "compute", "", "assets = ['gone.txt']"), "gone.txt"),
        (Probe::of(&onnx::doubler()[..20], "compute", "", ""), "cannot load"),
        (Probe::of(b"<html>", "compute", "", "argmax = true"), "not an ONNX model"),
        (Probe::of(&onnx::doubler(), "compute", "", &wrong_checksum), "has SHA-256"),
    ] {
        stops(&probe, probe.run(&[to_double()]), &["model `m`", expected]);
    }
}

#[test]
fn a_model_that_no_grain_uses_needs_neither_files_nor_a_runtime() {
    let probe = Probe::new("hoard", "", "path = 'gone.onnx'");
    finish(probe.command(&[json!(false)]).env("ORT_DYLIB_PATH", "gone.so")).exits(0);
}

#[test]
fn identity_follows_the_weights_and_not_the_device() {
    let scratch = Scratch::new();
    let identity = |folder: Option<&Path>, table: Value| {
        let options = ModelOptions {
            cache_dir: scratch.path("cache"),
            folder: folder.map(Path::to_owned),
            base_dir: scratch.path(""),
            cores: 1,
        };
        Models::new(options)
            .declare("m", serde_json::from_value::<ModelSpec>(table).unwrap())
            .identity()
    };
    let hub = |digit: &str| json!({ "hub": "example/doubler", "revision": digit.repeat(40) });
    assert_ne!(identity(None, hub("0")), identity(None, hub("1")));

    let folder = scratch.path("models");
    let in_folder = |table| identity(Some(&folder), table);
    let absent = in_folder(hub("0"));
    assert_eq!(absent, in_folder(hub("0")));
    scratch.write("models/m.onnx", vec![1; 2 << 20]);
    let first = in_folder(hub("0"));
    assert_ne!(first, absent);
    assert_eq!(first, in_folder(json!({ "device": "cuda:1", "memory": "1GiB" })));
    assert_eq!(first, identity(None, json!({ "path": "models/m.onnx" })));
    assert_ne!(first, in_folder(json!({ "argmax": true })));
    scratch.write("models/m.onnx", vec![2; 3 << 20]);
    assert_ne!(first, in_folder(hub("0")));
}

#[test]
fn setup_installs_nothing_but_the_pinned_wheel() {
    const WRITE_WHEEL: &str = "import sys, zipfile
version = sys.argv[1]
with zipfile.ZipFile(f'onnxruntime-{version}-py3-none-any.whl', 'w') as wheel:
    info = f'onnxruntime-{version}.dist-info'
    wheel.writestr(f'{info}/METADATA', f'Metadata-Version: 2.1\\nName: onnxruntime\\nVersion: {version}\\n')
    wheel.writestr(f'{info}/WHEEL', 'Wheel-Version: 1.0\\nTag: py3-none-any\\n')
    wheel.writestr('onnxruntime/capi/libonnxruntime.so.1', 'another build')";
    let scratch = Scratch::new();
    let mut setup = scratch.command(&["setup"]);
    setup
        .env("RAYORCH_CACHE", scratch.path("cache"))
        .env("PIP_NO_INDEX", "1")
        .env("PIP_FIND_LINKS", scratch.path(""));
    finish(&mut setup).exits(1).says("pip could not download onnxruntime==");

    finish(
        Command::new("python3")
            .args(["-c", WRITE_WHEEL, RUNTIME_VERSION])
            .current_dir(scratch.path("")),
    )
    .exits(0);
    finish(&mut setup).exits(1).says("has SHA-256").says("nothing was installed");
    let left = std::fs::read_dir(scratch.path("cache/onnxruntime")).unwrap();
    assert_eq!(left.map(|entry| entry.unwrap().file_name()).collect::<Vec<_>>(), [".lock"]);

    finish(setup.env("PATH", scratch.path("bin"))).exits(1).says("pip is needed");
}
