//! What the `[source]` and `[sinks.NAME]` tables of a pipeline file have in common.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

/// A mistake under one key of a table, or in the table as a whole if the key is empty.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
#[non_exhaustive]
pub struct KeyError {
    pub key: Vec<String>,
    pub problem: String,
    pub help: Option<String>,
}

impl KeyError {
    pub(crate) fn new(key: &[&str], problem: impl Into<String>) -> Self {
        let key = key.iter().map(ToString::to_string).collect();
        Self { key, problem: problem.into(), help: None }
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}

/// The one choice that has a value, unless none has or several have.
pub(crate) fn exactly_one<T, const N: usize>(
    choices: [(T, &Option<String>); N],
) -> Option<(T, &str)> {
    let mut given = choices.into_iter().filter_map(|(kind, text)| Some((kind, text.as_deref()?)));
    given.next().filter(|_| given.next().is_none())
}

/// Describes a `ByteSize` field: `#[schemars(with = "Option<SizeSchema>")]`.
pub enum SizeSchema {}

impl JsonSchema for SizeSchema {
    fn schema_name() -> Cow<'static, str> {
        "Size".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "Bytes as a number, or text such as \"512MiB\" or \"8GB\".",
            "type": ["integer", "string"],
            "minimum": 0,
            "pattern": "^\\s*[0-9.]+\\s*([kKmMgGtT][iI]?[bB]|[bB])?$",
        })
    }
}
