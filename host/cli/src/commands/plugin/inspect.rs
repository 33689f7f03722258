use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use rayorch_authoring::Tester;
use rayorch_bundle::Digest;
use rayorch_sandbox::{Grants, Port, Shape};
use serde_json::{Value as Json, json};

use super::Loaded;
use crate::terminal;

/// Each grant, and the imports that can make use of it.
const GRANTS: &[(&str, &[&str])] = &[
    ("models", &["wasi:nn/graph", "rayorch:stage/sequences", "rayorch:stage/tokenizers"]),
    ("hosts", &["wasi:http/outgoing-handler"]),
    ("folders", &["wasi:filesystem/preopens"]),
    ("env", &["wasi:cli/environment"]),
];

#[derive(clap::Args)]
pub struct Args {
    /// A project folder or a .wasm file
    #[arg(default_value = ".")]
    plugin: PathBuf,
    /// Show this stage alone
    #[arg(short, long)]
    stage: Option<String>,
    /// A config, for a stage that cannot start without one
    #[arg(short, long, value_name = "JSON", value_parser = str::parse::<Json>)]
    config: Option<Json>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let Loaded { path, bytes, plugin, .. } = Loaded::open(&args.plugin)?;
    let names = args.stage.clone().map_or_else(|| plugin.stages(), |stage| Ok(vec![stage]))?;
    let tester = Tester::new(plugin, Grants::default(), Path::new(""));
    let config = args.config.clone().unwrap_or_default();
    let stages: Vec<_> = names.iter().map(|name| (name, tester.signature(name, &config))).collect();

    let mut imports = rayorch_sandbox::imports(&bytes)?;
    imports.sort();
    let is_imported = |wanted: &&str| imports.iter().any(|import| import.starts_with(wanted));
    let grants: Vec<_> =
        GRANTS.iter().filter(|it| it.1.iter().any(is_imported)).map(|it| it.0).collect();
    let digest = Digest::of(&bytes);

    if args.json {
        let stages = stages.iter().map(|(name, signature)| match signature {
            Ok(it) => {
                json!({"name": name, "inputs": ports(&it.inputs), "outputs": ports(&it.outputs)})
            }
            Err(error) => json!({"name": name, "error": error.to_string()}),
        });
        let stages: Vec<_> = stages.collect();
        let report =
            json!({"digest": digest, "stages": stages, "grants": grants, "imports": imports});
        terminal::print_json(&report)?;
        return Ok(ExitCode::SUCCESS);
    }

    let mut report = format!("{}\n{digest}, {} bytes\n\nStages\n", path.display(), bytes.len());
    for (name, signature) in &stages {
        report += &match signature {
            Ok(it) => format!("  {name}({}) -> {}\n", list(&it.inputs), list(&it.outputs)),
            Err(error) => {
                format!("  {name}: pass --stage and --config to see its ports ({error})\n")
            }
        };
    }
    let grants = if grants.is_empty() { "none".to_owned() } else { grants.join(", ") };
    report +=
        &format!("\nGrants that it can use\n  {grants}\n\nImports\n  {}", imports.join("\n  "));
    terminal::print(&report)?;
    Ok(ExitCode::SUCCESS)
}

fn shape(port: &Port) -> &'static str {
    match port.shape {
        Shape::Any => "any",
        Shape::Boolean => "boolean",
        Shape::List => "list",
    }
}

fn ports(ports: &[Port]) -> Json {
    let port = |it: &Port| json!({"name": it.name, "shape": shape(it), "optional": it.optional});
    ports.iter().map(port).collect()
}

fn list(ports: &[Port]) -> String {
    let ports = ports.iter().map(|port| {
        format!("{}{}: {}", port.name, if port.optional { "?" } else { "" }, shape(port))
    });
    ports.collect::<Vec<_>>().join(", ")
}
