//! Lists the files of the SDKs and of `wit/`, for embedding.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

const EMBEDDED: &[&str] = &[
    "sdk/c",
    "sdk/js/src",
    "sdk/python/rayorch_app.py",
    "sdk/python/rayorch_sdk",
    "sdk/rust/Cargo.toml",
    "sdk/rust/macros/Cargo.toml",
    "sdk/rust/macros/src",
    "sdk/rust/src",
    "sdk/rust/wit",
    "sdk/templates",
    "wit",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let top = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../..");
    let mut code = String::from("&[\n");
    for path in EMBEDDED {
        println!("cargo::rerun-if-changed=../../{path}");
        list(&top, path, &mut code)?;
    }
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("files.rs"), code + "]")?)
}

fn list(top: &Path, path: &str, code: &mut String) -> io::Result<()> {
    if top.join(path).is_file() {
        let source = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/../../\", {path:?})");
        *code += &format!("({path:?}, include_str!({source})),\n");
        return Ok(());
    }
    let entries = fs::read_dir(top.join(path))?.map(|entry| Ok(entry?.file_name()));
    let mut names = entries.collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| name != "__pycache__" && name != ".DS_Store");
    names.sort();
    names.iter().try_for_each(|name| list(top, &format!("{path}/{}", name.display()), code))
}
