//! Finds the text that a PIPELINE argument stands for.

use std::path::{Path, PathBuf};

use rayorch_bundle::{Bundle, Location, Lock, Resolver, Trust};
use rayorch_core::flow::closest;
use rayorch_sandbox::imports;

use super::LoadOptions;
use super::bundles::{Unpacked, is_unreachable};
use crate::Builtins;
use crate::error::{Error, Result};

pub(crate) struct Located {
    /// What messages call it.
    pub origin: String,
    pub text: String,
    /// The pipeline's file, unless it is built in.
    pub file: Option<PathBuf>,
    pub bundle: Option<Unpacked>,
    pub trust: Trust,
    pub builtins: Builtins,
}

impl Located {
    /// A pipeline that has no file: one that is built in, or that a program has built.
    pub fn of_text(origin: &str, text: &str, options: &LoadOptions) -> Result<Self> {
        let trust = Trust::find(options.trust.as_deref()).map_err(Error::usage)?;
        let (origin, text) = (origin.to_owned(), text.to_owned());
        Ok(Self { origin, text, file: None, bundle: None, trust, builtins: options.builtins })
    }

    /// What the pipeline's paths are relative to.
    pub fn base_dir(&self) -> &Path {
        let parent = self.file.as_deref().and_then(Path::parent);
        parent.filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    /// The pipeline's file, if it is the user's own.
    pub fn own_file(&self) -> Option<&Path> {
        self.file.as_deref().filter(|_| self.bundle.is_none())
    }

    /// Where the source looks when a run names no input.
    pub fn default_input(&self) -> Option<PathBuf> {
        self.own_file().map(|_| self.base_dir().to_owned())
    }
}

pub(crate) fn locate(pipeline: &Path, options: &LoadOptions) -> Result<Located> {
    let (origin, built_in) = (pipeline.display().to_string(), options.builtins.pipelines);
    if let Some((_, text)) = built_in.iter().find(|found| found.0 == origin && !pipeline.is_file())
    {
        return Located::of_text(&origin, text, options);
    }
    let blank = Located::of_text(&origin, "", options)?;
    let (name, choice) = origin.rsplit_once('#').map_or((&*origin, None), |it| (it.0, Some(it.1)));
    if let Some(location) = Location::parse(name).map_err(Error::usage)? {
        return from_bundle(&location, choice, blank);
    }

    let bytes = std::fs::read(pipeline).map_err(|error| {
        let names: Vec<_> = built_in.iter().map(|pipeline| pipeline.0).collect();
        let help = match closest(&origin, names.iter().copied()) {
            Some(name) => format!("did you mean `{name}`?"),
            None => format!("PIPELINE is a file, a bundle, or one of {}", names.join(", ")),
        };
        Error::Usage(format!("cannot read the pipeline `{origin}`: {error}\nhelp: {help}"))
    })?;
    let text = decode(&origin, &bytes)?;
    Ok(Located { text, file: Some(pipeline.to_owned()), ..blank })
}

fn decode(origin: &str, bytes: &[u8]) -> Result<String> {
    rayorch_data::text::decode(bytes)
        .map_err(|cause| Error::Usage(format!("cannot read the pipeline `{origin}`: {cause}")))
}

fn from_bundle(location: &Location, choice: Option<&str>, blank: Located) -> Result<Located> {
    let cache = rayorch_inference::cache_dir();
    let mut resolver = Resolver::new(&blank.trust, imports, &cache, Lock::default());
    let bundle = resolver.resolve(location, Path::new("")).map_err(|error| {
        if is_unreachable(location, &error) { Error::run(error) } else { Error::usage(error) }
    })?;
    let path = choose(&bundle, location, choice)?;
    let origin = format!("{location}#{path}");
    let text = decode(&origin, bundle.file(path).map_or(&[], |bytes| bytes))?;

    let folder = resolver.unpack(&bundle).map_err(Error::run)?;
    let file = Some(folder.join(path));
    Ok(Located { origin, text, file, bundle: Some(Unpacked { bundle, folder }), ..blank })
}

/// A pipeline goes by its path in the bundle, or by its file's stem.
fn choose<'a>(bundle: &'a Bundle, location: &Location, choice: Option<&str>) -> Result<&'a str> {
    let stem = |path: &str| Path::new(path).file_stem().unwrap_or_default().display().to_string();
    let all = &bundle.manifest().pipelines;
    let is_chosen = |path: &&String| choice.is_none_or(|it| it == *path || it == stem(path));
    match all.iter().filter(is_chosen).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        _ if all.is_empty() => Err(Error::Usage(format!(
            "{location} holds no pipeline\nhelp: name it as a stage's `plugin` in a pipeline file"
        ))),
        _ => {
            let names = all.iter().map(|path| stem(path)).collect::<Vec<_>>().join(", ");
            let help = format!("help: add `#NAME` to choose one of: {names}");
            Err(Error::Usage(format!("which pipeline of {location} should run?\n{help}")))
        }
    }
}
