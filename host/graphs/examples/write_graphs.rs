//! Writes the graphs of a checkpoint beside its weights, to inspect them or run them from Python.
//!
//! Usage: `write_graphs FOLDER`. It writes `NAME.f32.onnx` and `NAME.f16.onnx` for each graph.

use std::error::Error;
use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;

use rayorch_graphs::{Precision, Weights};

fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: write_graphs FOLDER")?);
    let files = match fs::read(folder.join("model.safetensors.index.json")) {
        Ok(index) => Weights::shards(&index)?,
        Err(_) => vec!["model.safetensors".to_owned()],
    };
    let mut weights = Weights::default();
    for name in files {
        let mut file = File::open(folder.join(&name))?;
        let mut prefix = [0; 8];
        file.read_exact(&mut prefix)?;
        let mut header = vec![0; Weights::header_bytes(&name, prefix)?];
        file.read_exact(&mut header)?;
        weights.add_file(&name, &header, file.metadata()?.len())?;
    }
    let config = fs::read(folder.join("config.json"))?;
    for (precision, label) in [(Precision::F32, "f32"), (Precision::F16, "f16")] {
        for graph in rayorch_graphs::build(&config, &weights, precision)?.graphs {
            fs::write(folder.join(format!("{}.{label}.onnx", graph.name)), graph.onnx)?;
        }
    }
    Ok(())
}
