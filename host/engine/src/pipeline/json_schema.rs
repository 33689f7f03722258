//! The keys of a pipeline file as a JSON Schema, for editors.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

/// Describes a `ByteSize` field: `#[schemars(with = "Option<SizeSchema>")]`.
pub(crate) enum SizeSchema {}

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
