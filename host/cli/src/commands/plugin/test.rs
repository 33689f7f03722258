use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use rayorch_authoring::{Answer, Error, Sample, Tester};
use rayorch_inference::{ModelOptions, ModelSpec, Models};
use rayorch_sandbox::{FolderGrant, Grants};
use serde_json::{Value as Json, json};

use super::Loaded;
use crate::terminal;

#[derive(clap::Args)]
pub struct Args {
    /// A project folder or a .wasm file
    #[arg(default_value = ".")]
    plugin: PathBuf,
    /// The stage to run [default: the only one, or all that have samples]
    #[arg(short, long)]
    stage: Option<String>,
    /// One input of a single item, in place of the samples: JSON, plain text, or @FILE for a blob
    #[arg(short, long = "input", value_name = "VALUE", allow_negative_numbers = true)]
    inputs: Vec<String>,
    /// The config that goes with --input
    #[arg(short, long, value_name = "JSON", value_parser = str::parse::<Json>, requires = "inputs")]
    config: Option<Json>,
    /// The samples [default: samples.jsonl beside the plugin]
    #[arg(long, value_name = "FILE", conflicts_with = "inputs")]
    samples: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Grants")]
    grants: GrantArgs,
}

#[derive(clap::Args)]
struct GrantArgs {
    /// A model, and its ONNX file
    #[arg(long = "model", value_name = "NAME=FILE", value_parser = parse_pair)]
    models: Vec<(String, PathBuf)>,
    /// A file that lies beside the models
    #[arg(long = "asset", value_name = "FILE")]
    assets: Vec<String>,
    /// An environment variable
    #[arg(long, value_name = "NAME")]
    env: Vec<String>,
    /// A host for HTTP requests
    #[arg(long = "host", value_name = "HOST")]
    hosts: Vec<String>,
    /// A folder to read, and where the stage sees it
    #[arg(long = "folder", value_name = "GUEST=PATH", value_parser = parse_pair)]
    folders: Vec<(String, PathBuf)>,
}

fn parse_pair(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (name, path) = text.split_once('=').ok_or("expected a name, `=` and a path")?;
    Ok((name.to_owned(), path.into()))
}

pub fn run(args: Args) -> Result<ExitCode> {
    let loaded = Loaded::open(&args.plugin)?;
    let grants = args.grants.check(&loaded.trust)?;
    if !args.inputs.is_empty() {
        let mut sample = Sample::default();
        sample.stage = args.stage.map_or_else(|| only_stage(&loaded), Ok)?;
        sample.config = args.config.unwrap_or_default();
        sample.inputs = args.inputs.iter().map(|text| parse_input(text)).collect();
        return run_one(&Tester::new(loaded.plugin, grants, Path::new("")), sample);
    }

    let path = args.samples.unwrap_or_else(|| loaded.path.with_file_name("samples.jsonl"));
    if !path.exists() {
        let help = "help: write samples there, or give values with `--input`";
        return Err(Error::Usage(format!("{} does not exist\n{help}", path.display())).into());
    }
    let mut samples = Sample::read_all(&path)?;
    if let Some(stage) = args.stage {
        samples.retain(|sample| sample.stage == stage);
        if samples.is_empty() {
            return Err(Error::Usage(format!("no sample is for the stage `{stage}`")).into());
        }
    }
    run_all(&Tester::new(loaded.plugin, grants, &path.with_file_name("")), &samples)
}

fn only_stage(loaded: &Loaded) -> Result<String> {
    match loaded.plugin.stages()?.as_slice() {
        [only] => Ok(only.clone()),
        all => Err(Error::Usage(format!("choose one with `--stage`: {}", all.join(", "))).into()),
    }
}

fn parse_input(text: &str) -> Json {
    match text.strip_prefix('@') {
        Some(file) => json!({"$file": file}),
        None => text.parse().unwrap_or_else(|_| text.into()),
    }
}

fn run_one(tester: &Tester, sample: Sample) -> Result<ExitCode> {
    for answer in tester.run(&[sample])? {
        match answer {
            Answer::Outputs(outputs) => outputs.iter().try_for_each(terminal::print_json)?,
            Answer::Failure(message) => anyhow::bail!(message),
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn run_all(tester: &Tester, samples: &[Sample]) -> Result<ExitCode> {
    let mut failed = 0;
    for (sample, answer) in samples.iter().zip(tester.run(samples)?) {
        let inputs: Vec<_> = sample.inputs.iter().map(Json::to_string).collect();
        let call = format!("{}({}) -> {answer}", sample.stage, inputs.join(", "));
        if sample.accepts(&answer) {
            terminal::print(&format!("ok    {call}"))?;
            continue;
        }
        failed += 1;
        let expected = match (&sample.failure, &sample.outputs) {
            (Some(part), _) => format!("a failure that says {part:?}"),
            (None, Some(outputs)) => json!(outputs).to_string(),
            (None, None) => "no failure".to_owned(),
        };
        terminal::print(&format!("FAIL  {call}\n      expected {expected}"))?;
    }
    terminal::print(&format!("{} passed, {failed} failed", samples.len() - failed))?;
    Ok(if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl GrantArgs {
    fn check(self, trust: &rayorch_bundle::Trust) -> Result<Grants> {
        let mut given = rayorch_bundle::Grants::default();
        given.models = self.models.iter().map(|(name, _)| name.clone()).collect();
        (given.env, given.hosts) = (self.env.clone(), self.hosts.clone());
        for (_, path) in &self.folders {
            let path = std::path::absolute(path)?;
            given.folders.push(rayorch_bundle::Folder { path, write: false });
        }
        trust.check_grants("the plugin is given", &given)?;

        let cache_dir = rayorch_inference::cache_dir();
        let all =
            Models::new(ModelOptions { cache_dir, folder: None, base_dir: ".".into(), cores: 1 });
        let models = self.models.into_iter().map(|(name, path)| {
            let mut spec = ModelSpec::from_path(&path);
            spec.assets = self.assets.clone();
            spec.assets.retain(|asset| path.with_file_name(asset).exists());
            let model = all.declare(&name, spec);
            (name, model)
        });
        let folder = |(guest, host)| FolderGrant { host, guest, write: false };
        Ok(Grants {
            models: models.collect(),
            folders: self.folders.into_iter().map(folder).collect(),
            env: self.env,
            hosts: self.hosts,
            model_bytes: false,
        })
    }
}
