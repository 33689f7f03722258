//! The keys of a pipeline file as a JSON Schema, for editors.

use std::borrow::Cow;

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::Value;

use super::Pipeline;
use super::schema::{PipelineFile, TimeSpan};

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

impl JsonSchema for TimeSpan {
    fn schema_name() -> Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "Seconds as a number, or text such as \"100ms\" or \"2m\".",
            "type": ["number", "string"],
            "minimum": 0,
        })
    }
}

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

/// Describes a `ModelSpec`. A test compares these keys with those that a pipeline may have.
pub(super) enum ModelSchema {}

impl JsonSchema for ModelSchema {
    fn schema_name() -> Cow<'static, str> {
        "ModelTable".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let text = |about: &str| json_schema!({ "type": "string", "description": about });
        json_schema!({
            "description": "A model. With neither `hub` nor `path`, it comes from `--models`.",
            "type": "object",
            "additionalProperties": false,
            "properties": {
                "hub": text("A Hugging Face repository, as `OWNER/NAME`."),
                "revision": text("A commit. A branch or a tag needs `sha256` too."),
                "file": text("The ONNX file in the repository; `model.onnx` by default."),
                "path": text("A local ONNX file, relative to the pipeline."),
                "sha256": text("The checksum of the ONNX file."),
                "assets": {
                    "description": "More files that a stage may read, such as a tokenizer.",
                    "type": "array",
                    "items": { "type": "string" },
                },
                "device": {
                    "description": "`auto`, `cpu`, `cuda` or `cuda:N`.",
                    "type": "string",
                    "pattern": "^(auto|cpu|cuda(:[0-9]+)?)$",
                    "default": "auto",
                },
                "argmax": {
                    "description": "The outputs to replace by their argmax and max; `true` for all.",
                    "type": ["boolean", "array"],
                    "items": { "type": "string" },
                },
                "memory": generator.subschema_for::<SizeSchema>(),
                "threads": {
                    "description": "Threads for one inference on the CPU.",
                    "type": "integer",
                    "minimum": 1,
                },
            },
        })
    }
}
