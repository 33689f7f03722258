//! Turns the `plugin` key of a stage into a component that the trust policy allows.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

use rayorch_bundle::{Bundle, Digest, Location, Lock};
use rayorch_core::flow::Diagnostic;
use rayorch_sandbox::{LoadError, imports};

use super::bundles::{Unpacked, diagnostic, is_unreachable};
use super::locate::Located;
use crate::Builtins;

/// A plugin's bytes, not yet compiled.
pub(crate) struct Component {
    pub bytes: Cow<'static, [u8]>,
    pub sha256: [u8; 32],
    /// The models that its bundle pins.
    pub models: BTreeMap<String, rayorch_bundle::Model>,
    /// Where it came from, which a worker's trust policy needs to see.
    pub bundle: Option<Bundle>,
}

impl Component {
    fn new(bytes: Vec<u8>, bundle: Option<&Bundle>) -> Self {
        let models = bundle.map(|bundle| bundle.manifest().models.clone()).unwrap_or_default();
        Self {
            sha256: Digest::of(&bytes).into(),
            bytes: bytes.into(),
            models,
            bundle: bundle.cloned(),
        }
    }
}

/// Why there is no component.
pub(crate) enum Unresolved {
    Wrong(Diagnostic),
    /// A registry failed, which is no mistake of the pipeline.
    Unreachable(rayorch_bundle::Error),
}

impl From<rayorch_bundle::Error> for Unresolved {
    fn from(error: rayorch_bundle::Error) -> Self {
        Self::Wrong(diagnostic(&error))
    }
}

/// Splits `PLUGIN#STAGE`.
pub(crate) fn split_reference<'a>(
    reference: &'a str,
    default_stage: &'a str,
) -> (&'a str, &'a str) {
    reference.rsplit_once('#').unwrap_or((reference, default_stage))
}

pub(crate) struct Resolver<'a> {
    located: &'a Located,
    bundles: rayorch_bundle::Resolver<'a, LoadError>,
    opened: HashMap<String, Bundle>,
    /// Keyed by a plugin's name, and the component's path if that is a bundle.
    found: HashMap<(String, String), Arc<Component>>,
}

impl<'a> Resolver<'a> {
    pub fn new(located: &'a Located, lock: Lock) -> Self {
        let cache = rayorch_inference::cache_dir();
        let bundles = rayorch_bundle::Resolver::new(&located.trust, imports, &cache, lock);
        Self { located, bundles, opened: HashMap::new(), found: HashMap::new() }
    }

    pub fn lock(&self) -> &Lock {
        self.bundles.lock()
    }

    /// `is_own` says that the user wrote the reference, and not the author of a bundle.
    pub fn resolve(
        &mut self,
        plugin: &str,
        stage: &str,
        is_own: bool,
    ) -> Result<Arc<Component>, Unresolved> {
        let located = self.located;
        let folder = if located.bundle.is_some() { Path::new("") } else { located.base_dir() };
        if let Some(name) = plugin.strip_prefix("std:") {
            return standard(&located.builtins, name).map(Arc::new).map_err(Unresolved::Wrong);
        }
        let location = Location::parse(plugin)?;
        let home = located.bundle.as_ref().filter(|_| !is_own);
        match (location, home) {
            (Some(location @ Location::Registry(_)), _) | (Some(location), None) => {
                self.in_bundle(&location, folder, stage)
            }
            (_, Some(home)) => self.once(plugin, "", || beside_pipeline(located, home, plugin)),
            (None, None) => self.once(plugin, "", || {
                let component = file(&folder.join(plugin)).map_err(Unresolved::Wrong)?;
                located.trust.admit_wasm(component.sha256.into())?;
                Ok(component)
            }),
        }
    }

    fn once(
        &mut self,
        plugin: &str,
        path: &str,
        make: impl FnOnce() -> Result<Component, Unresolved>,
    ) -> Result<Arc<Component>, Unresolved> {
        let key = (plugin.to_owned(), path.to_owned());
        if let Some(component) = self.found.get(&key) {
            return Ok(component.clone());
        }
        Ok(self.found.entry(key).or_insert(Arc::new(make()?)).clone())
    }

    fn in_bundle(
        &mut self,
        location: &Location,
        folder: &Path,
        stage: &str,
    ) -> Result<Arc<Component>, Unresolved> {
        let name = location.to_string();
        let bundle = match self.opened.remove(&name) {
            Some(bundle) => bundle,
            None => self.bundles.resolve(location, folder).map_err(|error| {
                let unreachable = is_unreachable(location, &error);
                if unreachable { Unresolved::Unreachable(error) } else { error.into() }
            })?,
        };
        let (entry, bytes) = bundle.component(stage)?;
        let make = || Ok(Component::new(bytes.to_vec(), Some(&bundle)));
        let component = self.once(&name, &entry.path, make)?;
        self.opened.insert(name, bundle);
        Ok(component)
    }
}

/// A component of the bundle that the pipeline came in: its verified bytes, not the unpacked copy.
fn beside_pipeline(
    located: &Located,
    home: &Unpacked,
    plugin: &str,
) -> Result<Component, Unresolved> {
    let path = home.inside(&located.base_dir().join(plugin));
    let mut components = home.bundle.manifest().components.iter();
    let entry = components.find(|entry| Some(Path::new(&entry.path)) == path.as_deref());
    let bytes = entry.and_then(|entry| home.bundle.file(&entry.path)).ok_or_else(|| {
        let diagnostic = Diagnostic::new(format!("`{plugin}` is not a component of the bundle"));
        Unresolved::Wrong(diagnostic.help("list it under `components` in bundle.toml"))
    })?;
    Ok(Component::new(bytes.to_vec(), Some(&home.bundle)))
}

fn standard(Builtins { plugins, .. }: &Builtins, name: &str) -> Result<Component, Diagnostic> {
    let &(_, sha256, bytes) = plugins.iter().find(|plugin| plugin.0 == name).ok_or_else(|| {
        let names: Vec<_> = plugins.iter().map(|plugin| plugin.0).collect();
        let help = format!("the standard plugins are {}", names.join(", "));
        Diagnostic::new(format!("there is no standard plugin `{name}`")).suggest(name, names, help)
    })?;
    Ok(Component { bytes: bytes.into(), sha256, models: BTreeMap::new(), bundle: None })
}

fn file(path: &Path) -> Result<Component, Diagnostic> {
    let bytes = std::fs::read(path).map_err(|error| {
        Diagnostic::new(format!("cannot read the plugin {}: {error}", path.display()))
            .help("a plugin's path is relative to the pipeline file")
    })?;
    Ok(Component::new(bytes, None))
}
