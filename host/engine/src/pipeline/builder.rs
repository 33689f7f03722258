//! Pipelines built from Rust. The builder writes a pipeline file, so both pass the same checks.

use std::fmt::Write as _;

use serde::Serialize;

use super::document::table_at;
use super::locate::Located;
use super::schema::FORMAT;
use super::{LoadOptions, Pipeline};
use crate::error::{Error, Result};

/// An edge of the flow. It belongs to the builder that made it.
#[derive(Clone, Debug)]
pub struct Port(String);

impl Port {
    /// As the input of a Call, lets the Call run where this Port is dropped.
    #[must_use]
    pub fn optional(&self) -> Self {
        Self(format!("optional({})", self.0))
    }
}

/// Builds the same plan as a pipeline file. Paths are relative to the working folder, and every
/// mistake is reported by [`PipelineBuilder::build`]. The crate's front page has an example.
#[derive(Debug)]
pub struct PipelineBuilder {
    keys: toml::Table,
    flow: String,
    ports: usize,
    mistake: Option<String>,
}

impl PipelineBuilder {
    /// Starts from a source, such as `("files", "**/*.pdf")`, and gives the Port of its inputs.
    pub fn new(kind: &str, glob: &str) -> (Self, Port) {
        let mut builder =
            Self { keys: toml::Table::new(), flow: String::new(), ports: 0, mistake: None };
        builder
            .set("format", FORMAT)
            .set(&format!("source.{kind}"), glob)
            .set("source.port", "input");
        (builder, Port("input".to_owned()))
    }

    /// Sets any key of a pipeline file, such as `stages.read.batch`.
    pub fn set(&mut self, key: &str, value: impl Serialize) -> &mut Self {
        let (way, last) = key.rsplit_once('.').map_or((None, key), |(way, last)| (Some(way), last));
        let steps = way.into_iter().flat_map(|way| way.split('.'));
        let problem = match (table_at(&mut self.keys, steps), toml::Value::try_from(value)) {
            (Ok(table), Ok(value)) => table.insert(last.to_owned(), value).and(None),
            (Err(problem), _) => Some(problem.to_string()),
            (_, Err(problem)) => Some(problem.to_string()),
        };
        self.mistake =
            self.mistake.take().or(problem.map(|it| format!("cannot set `{key}`: {it}")));
        self
    }

    /// One column of the source.
    pub fn column(&mut self, column: &str) -> Port {
        let port = self.new_port();
        self.set(&format!("source.ports.{}", port.0), column);
        port
    }

    /// Calls a stage that has `N` outputs. Its keys are under `stages.NAME`.
    pub fn call<const N: usize>(
        &mut self,
        name: &str,
        plugin: &str,
        inputs: &[&Port],
    ) -> [Port; N] {
        self.set(&format!("stages.{name}.plugin"), plugin).step(name, inputs, None)
    }

    pub fn expand<const N: usize>(&mut self, lists: [&Port; N]) -> [Port; N] {
        self.step("expand", &lists, None)
    }

    pub fn reduce<const N: usize>(
        &mut self,
        values: [&Port; N],
        members: Option<&Port>,
    ) -> [Port; N] {
        self.step("reduce", &values, members.map(|members| ("members", members)))
    }

    pub fn filter(&mut self, value: &Port, mask: &Port) -> Port {
        let [port] = self.step("filter", &[value, mask], None);
        port
    }

    pub fn broadcast(&mut self, value: &Port, like: &Port) -> Port {
        let [port] = self.step("broadcast", &[value], Some(("like", like)));
        port
    }

    pub fn tolerate(&mut self, value: &Port) -> Port {
        let [port] = self.step("tolerate", &[value], None);
        port
    }

    /// Adds a sink, such as `("files", "{path}.md")`. Its other keys are under `sinks.NAME`.
    pub fn sink(&mut self, name: &str, port: &Port, kind: &str, template: &str) -> &mut Self {
        self.set(&format!("sinks.{name}.port"), &port.0)
            .set(&format!("sinks.{name}.{kind}"), template)
    }

    pub fn build(mut self, options: &LoadOptions) -> Result<Pipeline> {
        self.keys.insert("flow".to_owned(), self.flow.into());
        self.mistake.map_or(Ok(()), |mistake| Err(Error::Usage(mistake)))?;
        let located = Located::of_text("the built pipeline", &self.keys.to_string(), options)?;
        Pipeline::from_located(&located, options)
    }

    fn step<const N: usize>(
        &mut self,
        name: &str,
        inputs: &[&Port],
        keyword: Option<(&str, &Port)>,
    ) -> [Port; N] {
        let outputs = [(); N].map(|()| self.new_port());
        let mut operands: Vec<_> = inputs.iter().map(|port| port.0.clone()).collect();
        operands.extend(keyword.map(|(keyword, port)| format!("{keyword}={}", port.0)));
        let targets = outputs.each_ref().map(|port| port.0.as_str()).join(", ");
        let _ = writeln!(self.flow, "{targets} = {name}({})", operands.join(", "));
        outputs
    }

    fn new_port(&mut self) -> Port {
        self.ports += 1;
        Port(format!("port{}", self.ports))
    }
}
