//! Turns the `plugin` key of a stage into a component.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use rayorch_core::flow::Diagnostic;
use sha2::{Digest, Sha256};

/// A plugin's bytes, not yet compiled.
pub(crate) struct Component {
    pub bytes: Cow<'static, [u8]>,
    pub sha256: [u8; 32],
}

pub(crate) struct Resolver<'a> {
    base_dir: &'a Path,
    found: HashMap<String, Arc<Component>>,
}

/// Splits `PLUGIN#STAGE`.
pub(crate) fn split_reference<'a>(
    reference: &'a str,
    default_stage: &'a str,
) -> (&'a str, &'a str) {
    reference.rsplit_once('#').unwrap_or((reference, default_stage))
}

impl<'a> Resolver<'a> {
    pub fn new(base_dir: &'a Path) -> Self {
        Self { base_dir, found: HashMap::new() }
    }

    pub fn resolve(&mut self, plugin: &str) -> Result<Arc<Component>, Diagnostic> {
        if let Some(component) = self.found.get(plugin) {
            return Ok(component.clone());
        }
        let component = Arc::new(match plugin.strip_prefix("std:") {
            Some(name) => standard(name)?,
            None => file(&self.base_dir.join(plugin))?,
        });
        self.found.insert(plugin.to_owned(), component.clone());
        Ok(component)
    }
}

fn standard(name: &str) -> Result<Component, Diagnostic> {
    let plugins = rayorch_standard::plugins();
    let found = plugins.iter().find(|plugin| plugin.name == name).ok_or_else(|| {
        let names: Vec<_> = plugins.iter().map(|plugin| plugin.name).collect();
        let help = format!("the standard plugins are {}", names.join(", "));
        Diagnostic::new(format!("there is no standard plugin `{name}`")).suggest(name, names, help)
    })?;
    Ok(Component { bytes: found.bytes.into(), sha256: found.sha256 })
}

fn file(path: &Path) -> Result<Component, Diagnostic> {
    let bytes = std::fs::read(path).map_err(|error| {
        Diagnostic::new(format!("cannot read the plugin {}: {error}", path.display()))
            .help("a plugin's path is relative to the pipeline file")
    })?;
    Ok(Component { sha256: Sha256::digest(&bytes).into(), bytes: bytes.into() })
}
