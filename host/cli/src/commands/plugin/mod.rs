//! `plugin new | build | test | inspect`.

mod inspect;
mod test;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use rayorch_authoring::{Error, Language, Project};
use rayorch_bundle::{Digest, Trust};
use rayorch_sandbox::{Plugin, Sandbox};

use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make a working plugin project, with a filter stage and a pipeline that uses it
    New {
        /// rust, python, js, ts or c
        #[arg(long)]
        lang: Language,
        /// The new folder, which also names the plugin
        name: PathBuf,
    },
    /// Build a project into NAME.wasm
    Build {
        /// The folder with its plugin.toml
        #[arg(default_value = ".")]
        project: PathBuf,
    },
    /// Run stages on sample values
    Test(test::Args),
    /// Show a plugin's stages, their ports, its imports and the grants that it can use
    Inspect(inspect::Args),
}

pub fn run(args: Args) -> Result<ExitCode> {
    let result = match args.command {
        Command::New { lang, name } => new(&name, lang),
        Command::Build { project } => build(&project),
        Command::Test(args) => test::run(args),
        Command::Inspect(args) => inspect::run(&args),
    };
    result.map_err(|error| match error.downcast_ref() {
        Some(Error::Usage(_)) => rayorch_engine::Error::Usage(format!("{error:#}")).into(),
        _ => error,
    })
}

fn new(folder: &Path, language: Language) -> Result<ExitCode> {
    Project::create(folder, language)?;
    terminal::note(&format!(
        "The stage is in {}. Next:\n\n  cd {}\n  rayorch-host plugin build\n  \
         rayorch-host plugin test\n  rayorch-host run pipeline.toml data -o out",
        folder.join(language.main_file()).display(),
        folder.display()
    ));
    Ok(ExitCode::SUCCESS)
}

fn build(project: &Path) -> Result<ExitCode> {
    let component = Project::open(project)?.build()?;
    // Loading finds a component that the host cannot use, and fills the compile cache.
    let bytes = read(&component)?;
    let stages = compile(&bytes).with_context(|| component.display().to_string())?.stages()?;
    anyhow::ensure!(!stages.is_empty(), "{} has no stages", component.display());
    terminal::note(&format!(
        "Built {} with the stages: {}",
        component.display(),
        stages.join(", ")
    ));
    Ok(ExitCode::SUCCESS)
}

fn read(component: &Path) -> Result<Vec<u8>> {
    let unreadable = |error| Error::Usage(format!("cannot read {}: {error}", component.display()));
    Ok(std::fs::read(component).map_err(unreadable)?)
}

pub(super) fn compile(bytes: &[u8]) -> Result<Plugin> {
    let sandbox = Sandbox::new(Some(rayorch_inference::cache_dir()))?;
    let loaded = sandbox.load(bytes, Digest::of(bytes).into());
    Ok(loaded.map_err(|error| Error::Usage(error.to_string()))?)
}

/// A built plugin, named by its project or its file.
struct Loaded {
    path: PathBuf,
    bytes: Vec<u8>,
    plugin: Plugin,
    trust: Trust,
}

impl Loaded {
    fn open(target: &Path) -> Result<Self> {
        let mut path = target.to_owned();
        if target.is_dir() {
            let project = Project::open(target)?;
            path = project.component();
            if !path.exists() {
                let help = "help: run `rayorch-host plugin build`";
                return Err(Error::Usage(format!("{} is not built\n{help}", path.display())).into());
            } else if project.is_stale() {
                terminal::note("warning: the source has changed since `rayorch-host plugin build`");
            }
        } else if target.extension().is_some_and(|extension| extension == "bundle") {
            let help = "help: use `rayorch-host bundle inspect`, or `bundle unpack` its components";
            return Err(Error::Usage(format!("{} is a bundle\n{help}", path.display())).into());
        }
        let bytes = read(&path)?;
        let trust = Trust::find(None)?;
        trust.admit_wasm(Digest::of(&bytes))?;
        let plugin = compile(&bytes).with_context(|| path.display().to_string())?;
        Ok(Self { path, bytes, plugin, trust })
    }
}
