//! Refuses a guest's model that has external data. An ONNX tensor can name a file for the runtime
//! to read, which would bypass the guest's folder grants.

use super::wire::next_field;
use crate::{InferError, InferErrorKind};

/// The messages through which a model can reach a tensor.
#[derive(Clone, Copy)]
enum Part {
    Model,
    Training,
    Function,
    Graph,
    Node,
    Attribute,
    SparseTensor,
    Tensor,
}

pub(crate) fn check_self_contained(model: &[u8]) -> Result<(), InferError> {
    check(model, Part::Model, 0)
}

fn check(mut message: &[u8], part: Part, depth: usize) -> Result<(), InferError> {
    const MAX_DEPTH: usize = 64;
    if depth > MAX_DEPTH {
        return Err(InferError::invalid_model("the model is nested too deeply"));
    }
    while let Some(field) = next_field(&mut message)? {
        let inner = match (part, field.number) {
            // `external_data`, which holds the file's name.
            (Part::Tensor, 13) => {
                let problem = "a model given as bytes may not refer to external data";
                return Err(InferError::new(InferErrorKind::Forbidden, problem));
            }
            (Part::Model, 20) => Part::Training,
            (Part::Model, 25) => Part::Function,
            (Part::Model, 7) | (Part::Training, 1 | 2) | (Part::Attribute, 6 | 11) => Part::Graph,
            (Part::Graph, 1) | (Part::Function, 7) => Part::Node,
            (Part::Node, 5) | (Part::Function, 11) => Part::Attribute,
            (Part::Graph, 15) | (Part::Attribute, 22 | 23) => Part::SparseTensor,
            (Part::Graph, 5) | (Part::Attribute, 5 | 10) | (Part::SparseTensor, 1 | 2) => {
                Part::Tensor
            }
            _ => continue,
        };
        check(field.contents, inner, depth + 1)?;
    }
    Ok(())
}
