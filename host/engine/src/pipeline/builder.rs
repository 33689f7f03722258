//! Pipelines built from Rust. The builder writes a pipeline file, so both pass the same checks.

use std::fmt::Write as _;

use serde::Serialize;

use super::schema::FORMAT;
use super::{LoadOptions, Pipeline, locate};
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
        if let Err(problem) = insert(&mut self.keys, key, value) {
            self.mistake.get_or_insert(format!("cannot set `{key}`: {problem}"));
        }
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
        match self.mistake {
            Some(mistake) => Err(Error::Usage(mistake)),
            None => {
                Pipeline::from_located(&locate::built(self.keys.to_string(), options)?, options)
            }
        }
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

fn insert(table: &mut toml::Table, key: &str, value: impl Serialize) -> Result<(), String> {
    let Some((first, rest)) = key.split_once('.') else {
        table.insert(
            key.to_owned(),
            toml::Value::try_from(value).map_err(|error| error.to_string())?,
        );
        return Ok(());
    };
    match table.entry(first).or_insert_with(|| toml::Table::new().into()) {
        toml::Value::Table(inner) => insert(inner, rest, value),
        _ => Err(format!("`{first}` is not a table")),
    }
}
