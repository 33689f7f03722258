//! Why a checkpoint is refused.

/// Why no graphs can be built for a checkpoint.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file is not in its format.
    #[error("{file} is malformed: {reason}")]
    Malformed { file: String, reason: String },
    /// The model is of no known family.
    #[error(
        "the architecture `{name}` is not supported; \
         the supported ones are llama, qwen2, idefics3, qwen2_vl, qwen2_5_vl and whisper"
    )]
    Architecture { name: String },
    /// An option has a value that is valid for the model, but that the graphs do not implement.
    #[error("config.json sets `{option}` to {value}, which is not implemented")]
    Unimplemented { option: String, value: String },
    /// An option is missing, of the wrong type, out of range or at odds with another.
    #[error("`{option}` in config.json must be {expected}, but is {value}")]
    Invalid { option: String, expected: String, value: String },
    /// No safetensors file has a weight that the model needs.
    #[error("the checkpoint has no weight `{name}`")]
    MissingWeight { name: String },
    /// A weight's shape disagrees with the config.
    #[error("the weight `{name}` has the shape {found:?}, but config.json implies {expected:?}")]
    WeightShape { name: String, expected: Vec<u64>, found: Vec<u64> },
    /// A weight is quantized, or otherwise not of a floating-point type that is supported.
    #[error("the weight `{name}` is of type {found}; only F32, F16 and BF16 are supported")]
    WeightType { name: String, found: String },
}
