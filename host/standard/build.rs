//! Compiles the standard plugins and lists them, with the built-in pipelines, for embedding.

use std::error::Error;
use std::fmt::Write as _;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use sha2::{Digest, Sha256};

const TARGET: &str = "wasm32-wasip2";

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() {
    if let Err(error) = embed() {
        eprintln!("error: {error}");
        std::process::exit(1);
    }
}

fn embed() -> Result<()> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let top = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../..").canonicalize()?;
    for watched in ["plugins", "sdk/rust", "wit"] {
        println!("cargo::rerun-if-changed=../../{watched}");
    }

    let mut code = String::from("&[");
    // Clippy never runs the result, and has no use for minutes of Wasm compilation.
    if !env::var("RUSTC_WORKSPACE_WRAPPER").is_ok_and(|wrapper| wrapper.contains("clippy")) {
        let names = stems(&top.join("plugins/std"))?;
        let built = compile(&top, &out, &names)?;
        for name in names {
            let path = built.join(format!("std_{}.wasm", name.replace('-', "_")));
            let digest = Sha256::digest(fs::read(&path)?);
            writeln!(code, "({name:?}, {:?}, include_bytes!({path:?})),", digest.as_slice())?;
        }
    }
    fs::write(out.join("plugins.rs"), code + "]")?;
    let mut code = String::from("&[");
    for name in stems(&top.join("plugins/pipelines"))? {
        let path = top.join(format!("plugins/pipelines/{name}.toml"));
        writeln!(code, "({name:?}, include_str!({path:?})),")?;
    }
    Ok(fs::write(out.join("pipelines.rs"), code + "]")?)
}

fn stems(folder: &Path) -> Result<Vec<String>> {
    let mut stems = Vec::new();
    for entry in fs::read_dir(folder)? {
        stems.extend(entry?.path().file_stem().map(|stem| stem.to_string_lossy().into_owned()));
    }
    stems.retain(|stem| !stem.starts_with('.'));
    stems.sort();
    Ok(stems)
}

/// Returns the folder that holds the components.
fn compile(top: &Path, out: &Path, names: &[String]) -> Result<PathBuf> {
    let libdir = Command::new(env::var("RUSTC")?)
        .args(["--print", "target-libdir", "--target", TARGET])
        .output()?;
    if !Path::new(String::from_utf8(libdir.stdout)?.trim()).exists() {
        return Err(format!("the Wasm target is missing: run `rustup target add {TARGET}`").into());
    }

    let target_dir =
        env::var_os("RAYORCH_GUEST_TARGET_DIR").map_or_else(|| out.join("guests"), PathBuf::from);
    let status = Command::new(env::var("CARGO")?)
        .current_dir(top.join("plugins"))
        .args(["build", "--profile", "guest", "--target", TARGET, "--target-dir"])
        .arg(&target_dir)
        .args(names.iter().map(|name| format!("--package=std-{name}")))
        // The host's flags are for another machine; the guests' are in .cargo/config.toml.
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .env_remove("RUSTFLAGS")
        .status()?;
    if !status.success() {
        return Err("the standard plugins did not compile".into());
    }
    Ok(target_dir.join(TARGET).join("guest"))
}
