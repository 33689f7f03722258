//! What [`build`](crate::build) returns.

/// The type of a model's weights, activations and state while it runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// For the CPU.
    F32,
    /// IEEE half precision, for CUDA.
    F16,
}

impl Precision {
    /// The size of one element.
    pub fn bytes(self) -> u64 {
        match self {
            Self::F32 => 4,
            Self::F16 => 2,
        }
    }
}

/// The graphs of one checkpoint, and the state that they share.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Model {
    pub graphs: Vec<Graph>,
    pub state: Vec<State>,
    /// The longest sequence that the model was made for.
    pub max_tokens: u64,
}

/// One ONNX model.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Graph {
    /// `decoder`, `vision` or `encoder`.
    pub name: &'static str,
    /// A serialized `ModelProto`. Its external data is in the files given to
    /// [`Weights::add_file`](crate::Weights::add_file), under the names given there.
    pub onnx: Vec<u8>,
    /// The memory that its weights take once it is loaded.
    pub weight_bytes: u64,
}

/// A tensor of shape rows, heads, tokens, head size. Its elements are of the model's [`Precision`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct State {
    /// What follows `past.` and `present.` in the names of inputs and outputs.
    pub name: String,
    pub heads: u64,
    /// The number of tokens, if the model fixes it. Otherwise whoever allocates the state chooses.
    pub fixed_tokens: Option<u64>,
    pub head_size: u64,
}

impl State {
    /// The shape of one row, in a cache with room for `tokens`.
    pub fn row_shape(&self, tokens: u64) -> [u64; 3] {
        [self.heads, self.fixed_tokens.unwrap_or(tokens), self.head_size]
    }
}
