//! Checks a whole pipeline before anything runs.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use rayorch_core::flow::{self, Diagnostic, Flow, PRIMITIVES, Scope};
use rayorch_core::{Plan, PlanBuilder};
use rayorch_data::settings::KeyError;
use rayorch_data::sink::Sink;
use rayorch_data::source::Source;
use rayorch_inference::{Model, ModelOptions, Models};
use rayorch_sandbox::{Instance, Interrupt, Sandbox, Signature, StageSpec};
use rayorch_values::{BlobStore, Budget};

use super::admit::admit;
use super::document::Document;
use super::locate::{Located, locate};
use super::model_sources::follow_overrides;
use super::plugins::{Component, split_reference};
use super::schema::{PipelineFile, StageTable};
use super::{LoadOptions, Pipeline, Stage};
use crate::error::{Error, Result};
use crate::machine;

impl Pipeline {
    /// Reads a pipeline file, or takes a built-in pipeline by name. This compiles the plugins and
    /// starts each stage once, to learn its signature; it loads no model.
    pub fn load(pipeline: impl AsRef<Path>, options: &LoadOptions) -> Result<Self> {
        Self::from_located(&locate(pipeline.as_ref(), options)?, options)
    }

    pub(super) fn from_located(located: &Located, options: &LoadOptions) -> Result<Self> {
        let document = Document::new(located.origin.clone(), located.text.clone(), &options.set)?;
        let mut file = document.read()?;
        let own_dir = if located.bundle.is_some() { Path::new(".") } else { located.base_dir() };
        for (name, spec) in &mut file.models {
            follow_overrides(&document, name, spec, own_dir);
        }
        let components = admit(located, &document, &mut file)?;
        let loader = Loader { document: &document, file: &file, base_dir: located.base_dir() };

        let source = Source::new(&file.source, flow::is_name)
            .map_err(|error| loader.wrong(&["source"], error))?;
        let flow =
            flow::parse(&file.flow).map_err(|error| document.wrong_flow(&file.flow, error))?;
        loader.match_tables(&flow)?;
        let models = loader.models(options)?;

        let sandbox = Sandbox::new(Some(rayorch_inference::cache_dir())).map_err(Error::run)?;
        let (mut stages, mut signatures) = (BTreeMap::new(), BTreeMap::new());
        for (name, table) in &file.stages {
            let stage = loader.stage(name, table, &models, &components, &sandbox)?;
            signatures.insert(name.clone(), table.compiled(&loader.signature(name, &stage)?));
            stages.insert(name.as_str(), stage);
        }

        let plan = loader.plan(&flow, &source, &signatures)?;
        let for_call = |call: &rayorch_core::Call| {
            let stage = &stages[call.stage.as_str()];
            let spec = StageSpec { call: call.name.clone(), ..StageSpec::clone(&stage.spec) };
            Stage { spec: Arc::new(spec), ..stage.clone() }
        };
        Ok(Self {
            stages: plan.calls().map(|(_, call)| for_call(call)).collect(),
            sinks: loader.sinks(&plan)?,
            plan: Arc::new(plan),
            source,
            default_input: located.default_input(),
        })
    }
}

struct Loader<'a> {
    document: &'a Document,
    file: &'a PipelineFile,
    base_dir: &'a Path,
}

impl Loader<'_> {
    fn wrong(&self, table: &[&str], error: KeyError) -> Error {
        let key: Vec<_> =
            table.iter().copied().chain(error.key.iter().map(String::as_str)).collect();
        let mut diagnostic = Diagnostic::new(error.problem);
        diagnostic.help = error.help;
        match error.key.is_empty() {
            true => self.document.wrong_key(&key, diagnostic),
            false => self.document.wrong_value(&key, diagnostic),
        }
    }

    /// Every stage that is called has a table, and every table is called.
    fn match_tables(&self, flow: &Flow<'_>) -> Result<()> {
        let tables = || self.file.stages.keys().map(String::as_str);
        let mut called = flow.called();
        called.retain(|(name, _)| !PRIMITIVES.contains(name));
        if let Some((name, span)) =
            called.iter().find(|(name, _)| !self.file.stages.contains_key(*name))
        {
            let diagnostic = flow::unknown_stage(name, span.clone(), tables());
            return Err(self.document.wrong_flow(&self.file.flow, diagnostic));
        }
        let Some(unused) = tables().find(|table| called.iter().all(|(name, _)| name != table))
        else {
            return Ok(());
        };
        let diagnostic = match PRIMITIVES.contains(&unused) {
            true => Diagnostic::new(format!(
                "`{unused}` is a primitive, so no stage can have that name"
            ))
            .help("rename the table, and its use in the flow"),
            false => Diagnostic::new(format!("the flow calls no stage `{unused}`")).suggest(
                unused,
                called.iter().map(|(name, _)| *name),
                "use it in the flow, or remove its table",
            ),
        };
        Err(self.document.wrong_key(&["stages", unused], diagnostic))
    }

    fn models(&self, options: &LoadOptions) -> Result<BTreeMap<String, Arc<Model>>> {
        let declared = || self.file.models.keys().map(String::as_str);
        for (stage, table) in &self.file.stages {
            if let Some(name) =
                table.models.iter().find(|name| !self.file.models.contains_key(*name))
            {
                let diagnostic = Diagnostic::new(format!("no model is named `{name}`"));
                let help = format!("add a `[models.{name}]` table that says where it is");
                let key = ["stages", stage, "models"];
                let diagnostic = diagnostic.suggest(name, declared(), help);
                return Err(self.document.wrong_value(&key, diagnostic));
            }
        }
        let granted =
            || self.file.stages.values().flat_map(|table| &table.models).map(String::as_str);
        for (name, spec) in &self.file.models {
            let diagnostic = match spec.validate() {
                _ if granted().all(|granted| granted != name) => {
                    let help =
                        format!("add `models = [\"{name}\"]` to a stage, or remove the table");
                    let problem = format!("no stage is granted the model `{name}`");
                    Diagnostic::new(problem).suggest(name, granted(), help)
                }
                Err(problem) => Diagnostic::new(problem.to_string()),
                Ok(()) => continue,
            };
            return Err(self.document.wrong_key(&["models", name], diagnostic));
        }

        let models = Models::new(ModelOptions {
            cache_dir: rayorch_inference::cache_dir(),
            folder: options.models.clone(),
            base_dir: self.base_dir.to_owned(),
            cores: machine::cores(),
        });
        let declare =
            |(name, spec): (&String, &_)| (name.clone(), models.declare(name, Clone::clone(spec)));
        Ok(self.file.models.iter().map(declare).collect())
    }

    fn stage(
        &self,
        name: &str,
        table: &StageTable,
        models: &BTreeMap<String, Arc<Model>>,
        components: &BTreeMap<String, Arc<Component>>,
        sandbox: &Sandbox,
    ) -> Result<Stage> {
        let wrong = |key, diagnostic| self.document.wrong_value(&["stages", name, key], diagnostic);
        let reference = table.plugin.as_deref().ok_or_else(|| {
            let help = "name a standard plugin, as in `plugin = \"std:pdf\"`, or a `.wasm` file";
            wrong("plugin", Diagnostic::new(format!("`stages.{name}` needs `plugin`")).help(help))
        })?;
        let (_, stage) = split_reference(reference, name);
        let spec = table.spec(name, stage, self.base_dir, models);
        if let Some(folder) = spec.grants.folders.iter().find(|folder| !folder.host.is_dir()) {
            let diagnostic = Diagnostic::new(format!("{} is not a folder", folder.host.display()));
            let help = "its path is relative to the pipeline file";
            return Err(wrong("folders", diagnostic.help(help)));
        }
        if spec.limits.timeout.is_zero() {
            return Err(wrong("timeout", Diagnostic::new("`timeout` must be more than 0")));
        }

        let component = components[name].clone();
        let plugin = sandbox
            .load(&component.bytes, component.sha256)
            .map_err(|error| wrong("plugin", Diagnostic::new(error.to_string())))?;
        Ok(Stage { table: table.clone(), component, plugin, spec: Arc::new(spec) })
    }

    fn signature(&self, name: &str, stage: &Stage) -> Result<Signature> {
        let blobs = BlobStore::new(Budget::new(u64::MAX), std::env::temp_dir());
        let error =
            match Instance::new(&stage.plugin, stage.spec.clone(), &blobs, Interrupt::default()) {
                Ok(instance) => return Ok(instance.signature().clone()),
                Err(error) => error,
            };
        let wanted = &stage.spec.name;
        Err(match stage.plugin.stages() {
            Ok(known) if !known.contains(wanted) => {
                let help = format!("its stages are {}: choose one with `#`", known.join(", "));
                let diagnostic = Diagnostic::new(format!("the plugin has no stage `{wanted}`"))
                    .suggest(wanted, known.iter().map(String::as_str), help);
                self.document.wrong_value(&["stages", name, "plugin"], diagnostic)
            }
            _ => {
                let diagnostic = Diagnostic::new(format!("`{name}` cannot start: {error}"));
                self.document.wrong_value(&["stages", name, "config"], diagnostic)
            }
        })
    }

    fn plan(
        &self,
        flow: &Flow<'_>,
        source: &Source,
        stages: &BTreeMap<String, rayorch_core::Stage>,
    ) -> Result<Plan> {
        let mut plan = PlanBuilder::default();
        let mut scope: Scope =
            source.port_names().map(|name| (name.to_owned(), plan.source(name))).collect();
        flow::compile(flow, stages, &mut plan, &mut scope)
            .map_err(|error| self.document.wrong_flow(&self.file.flow, error))?;

        for (name, table) in &self.file.sinks {
            let wanted = table.port.as_deref().unwrap_or(name);
            let port = scope.get(wanted).ok_or_else(|| {
                let diagnostic = Diagnostic::new(format!("no Port is named `{wanted}`"));
                let help = "set `port` to a name that the flow assigns";
                let diagnostic = diagnostic.suggest(wanted, scope.keys().map(String::as_str), help);
                self.document.wrong_value(&["sinks", name, "port"], diagnostic)
            })?;
            plan.sink(name, *port);
        }
        plan.finish().map_err(|error| {
            let mut diagnostic = Diagnostic::new(error.message);
            diagnostic.help = error.help;
            self.document.wrong_key(&[], diagnostic)
        })
    }

    fn sinks(&self, plan: &Plan) -> Result<Vec<Sink>> {
        let mut sinks = Vec::new();
        for (sink, table) in plan.sinks().iter().zip(self.file.sinks.values()) {
            let depth = plan.lineage_of(plan[sink.port].domain).count() - 1;
            let made = Sink::new(&sink.name, table, depth, &sinks);
            sinks.push(made.map_err(|error| self.wrong(&["sinks", &sink.name], error))?);
        }
        Ok(sinks)
    }
}
