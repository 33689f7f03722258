//! The keys of a pipeline file as a JSON Schema, for editors.

use schemars::Schema;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use serde_json::Value;

use super::Pipeline;
use super::schema::PipelineFile;

impl Pipeline {
    /// The JSON Schema of pipeline files. It is of draft 7, which TOML editors read.
    pub fn json_schema() -> Value {
        let settings = SchemaSettings::draft07().with_transform(RecursiveTransform(without_null));
        settings.into_generator().into_root_schema_for::<PipelineFile>().to_value()
    }
}

/// TOML has no null: an optional key is left out.
fn without_null(schema: &mut Schema) {
    // A table's default is that of each key, which has its own.
    if schema.get("default").is_some_and(|default| default.is_null() || default.is_object()) {
        schema.remove("default");
    }
    if let Some(Value::Array(types)) = schema.get_mut("type") {
        types.retain(|name| name != "null");
    }
    if let Some(Value::Array(choices)) = schema.get_mut("anyOf") {
        choices.retain(|choice| choice["type"] != "null");
    }
}
