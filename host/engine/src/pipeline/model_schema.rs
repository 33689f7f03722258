//! The JSON Schema of a `[models.NAME]` table, whose type is in the inference crate.

use std::borrow::Cow;

use rayorch_data::settings::SizeSchema;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

/// A test compares these keys with those that a pipeline may have.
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
                "revision": text("A commit; by default the newest, which OUT then keeps to. A branch or a tag needs `sha256` too."),
                "file": text("The ONNX file in the repository; `model.onnx` by default."),
                "path": text("A local ONNX file or a checkpoint's folder, relative to the pipeline."),
                "sha256": text("The checksum of the ONNX file."),
                "assets": {
                    "description": "More files that a stage may read, such as a tokenizer.",
                    "type": "array",
                    "items": { "type": "string" },
                },
                "checksums": {
                    "description": "The SHA-256 of assets or of a checkpoint's files, by name.",
                    "type": "object",
                    "additionalProperties": { "type": "string" },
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
