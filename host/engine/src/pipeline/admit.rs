//! Decides whether a pipeline's plugins and grants are allowed, before any plugin is compiled.
//!
//! A pipeline out of a bundle was written by a stranger. Its grants are requests, which the user
//! meets with `--set` or with the `[grants]` of a trust policy.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayorch_bundle::{Folder, Grants, Lock};
use rayorch_core::flow::Diagnostic;
use rayorch_inference::ModelSpec;

use super::bundles::diagnostic;
use super::document::Document;
use super::locate::Located;
use super::plugins::{Component, Resolver, Unresolved, split_reference};
use super::schema::{PipelineFile, StageTable};
use crate::error::{Error, Result};

type Models = BTreeMap<String, ModelSpec>;

/// Returns the component of each stage, by table name. Also pins `file`'s models to the digests
/// that the plugins' bundles give.
pub(crate) fn admit(
    located: &Located,
    document: &Document,
    file: &mut PipelineFile,
) -> Result<BTreeMap<String, Arc<Component>>> {
    let gate = Gate { located, document };
    gate.check_source()?;
    gate.resolve_paths(file)?;
    let lock = located.own_file().map(Lock::beside).transpose().map_err(Error::usage)?;
    let mut resolver = Resolver::new(located, lock.unwrap_or_default());

    let mut components = BTreeMap::new();
    for (name, table) in &file.stages {
        gate.check_grants(name, table, &file.models)?;
        let Some(reference) = &table.plugin else { continue };
        let (plugin, stage) = split_reference(reference, name);
        let key = ["stages", name, "plugin"];
        let component = match resolver.resolve(plugin, stage, gate.is_own(&key)) {
            Ok(component) => component,
            Err(Unresolved::Wrong(problem)) => return Err(document.wrong_value(&key, problem)),
            Err(Unresolved::Unreachable(cause)) => return Err(Error::run(cause)),
        };
        gate.pin_models(table, &component, &mut file.models)?;
        components.insert(name.clone(), component);
    }
    if let Err(error) = resolver.lock().save() {
        tracing::warn!("the pipeline's bundles are not pinned: {error}");
    }
    Ok(components)
}

struct Gate<'a> {
    located: &'a Located,
    document: &'a Document,
}

impl Gate<'_> {
    /// Whether the user, and not the author of a bundle, wrote the value of `key`.
    fn is_own(&self, key: &[&str]) -> bool {
        self.located.bundle.is_none() || self.document.is_overridden(key)
    }

    fn is_in_bundle(&self, path: &Path) -> bool {
        let path = self.located.base_dir().join(path);
        self.located.bundle.as_ref().is_some_and(|home| home.inside(&path).is_some())
    }

    /// A manifest makes the host open files and URLs beyond INPUT, with the user's credentials.
    fn check_source(&self) -> Result<()> {
        let key = ["source", "manifest"];
        let written: toml::Table = self.located.text.parse().unwrap_or_default();
        let column = written.get("source").and_then(|source| source.get("manifest"));
        if column.is_none() || self.is_own(&key) {
            return Ok(());
        }
        let problem =
            Diagnostic::new("the bundle asks to open the files and URLs that INPUT names");
        let help = "allow it by naming the column yourself: `--set source.manifest=COLUMN`";
        Err(self.document.wrong_value(&key, problem.help(help)))
    }

    /// In a bundle's pipeline, the user's paths start from the working folder, and the author's
    /// models stay inside the bundle.
    fn resolve_paths(&self, file: &mut PipelineFile) -> Result<()> {
        if self.located.bundle.is_none() {
            return Ok(());
        }
        for (name, table) in &mut file.stages {
            if self.is_own(&["stages", name, "folders"]) {
                for folder in &mut table.folders {
                    folder.guest.get_or_insert_with(|| folder.path.display().to_string());
                    folder.path = absolute(&folder.path)?;
                }
            }
        }
        for (name, model) in &mut file.models {
            let (key, Some(path)) = (["models", name, "path"], &mut model.path) else { continue };
            if self.is_own(&key) {
                *path = absolute(path)?;
            } else if !self.is_in_bundle(path) {
                let problem = Diagnostic::new(format!("the model `{name}` is outside the bundle"));
                let help = format!("say where it is with `--set models.{name}.path=FILE`");
                return Err(self.document.wrong_value(&key, problem.help(help)));
            }
        }
        Ok(())
    }

    fn check_grants(&self, name: &str, table: &StageTable, models: &Models) -> Result<()> {
        let trust = &self.located.trust;
        for (key, grants) in self.grants(table, models)? {
            let wrong = |problem| self.document.wrong_value(&["stages", name, key], problem);
            let checked = trust.check_grants(&format!("`{name}` is given"), &grants);
            checked.map_err(|error| wrong(diagnostic(&error)))?;

            let asked = grants.describe();
            if !asked.is_empty() && trust.grants().is_none() && !self.is_own(&["stages", name, key])
            {
                let message = format!("the bundle's stage `{name}` asks for {}", asked.join(", "));
                return Err(wrong(Diagnostic::new(message).help(format!(
                    "give it with `--set 'stages.{name}.{key}={}'`, or under `[grants]` in your trust policy",
                    written(table, key)
                ))));
            }
        }
        Ok(())
    }

    /// What each key of `table` grants. Reading the bundle's own files takes no grant.
    fn grants(&self, table: &StageTable, models: &Models) -> Result<[(&'static str, Grants); 5]> {
        let mut folders = Vec::new();
        for folder in table.folders.iter().filter(|it| it.write || !self.is_in_bundle(&it.path)) {
            let path = absolute(&self.located.base_dir().join(&folder.path))?;
            folders.push(Folder { path, write: folder.write });
        }
        let mut outside = table.models.clone();
        outside.retain(|name| {
            let path = models.get(name).and_then(|model| model.path.as_deref());
            !path.is_some_and(|path| self.is_in_bundle(path))
        });
        let only = |set: &dyn Fn(&mut Grants)| {
            let mut grants = Grants::default();
            set(&mut grants);
            grants
        };
        Ok([
            ("models", only(&|grants| grants.models = outside.clone())),
            ("env", only(&|grants| grants.env = table.env.clone())),
            ("hosts", only(&|grants| grants.hosts = table.hosts.clone())),
            ("folders", only(&|grants| grants.folders = folders.clone())),
            ("model_bytes", only(&|grants| grants.model_bytes = table.model_bytes)),
        ])
    }

    /// A granted model must be the one that the plugin's bundle names, which may also say where
    /// to find it.
    fn pin_models(
        &self,
        table: &StageTable,
        plugin: &Component,
        models: &mut Models,
    ) -> Result<()> {
        for (name, pinned) in plugin.models.iter().filter(|(name, _)| table.models.contains(name)) {
            let model = models.entry(name.clone()).or_default();
            if model.hub.is_none() && model.path.is_none() {
                model.hub.clone_from(&pinned.hub);
                model.revision.clone_from(&pinned.revision);
                model.file.clone_from(&pinned.file);
            }
            let expected = &pinned.sha256;
            if !model.sha256.get_or_insert_with(|| expected.clone()).eq_ignore_ascii_case(expected)
            {
                let message = format!("the bundle pins the model `{name}` to sha256 {expected}");
                let problem = Diagnostic::new(message).help("use that model, or another bundle");
                return Err(self.document.wrong_value(&["models", name, "sha256"], problem));
            }
        }
        Ok(())
    }
}

fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(|error| Error::io("find", path, error))
}

/// The value of `key` as TOML that is safe to paste between a shell's single quotes.
fn written(table: &StageTable, key: &str) -> String {
    let value = toml::Value::try_from(table).ok().and_then(|table| table.get(key).cloned());
    let text = value.map(|value| value.to_string()).unwrap_or_default();
    if text.contains(|letter: char| letter == '\'' || letter.is_control()) {
        "...".into()
    } else {
        text
    }
}
