//! Checks a stage's inputs before a graph sees them.
//!
//! The attention operator indexes the cache by `lengths`, and takes the number of rows from its
//! other inputs. Its CUDA kernel checks neither, nor do those of older runtimes on the CPU. The
//! inputs are those that `rayorch_graphs` documents; their names and types are checked on binding.

use std::ops::Range;

use crate::{ElementType, InferError, NamedOperand, Operand};

/// The inputs whose first axis is the rows. Whisper's `features` is one too, unlike an image's.
const BY_ROW: [&str; 10] = [
    "ids",
    "lengths",
    "positions",
    "adjust_ids",
    "adjust_penalty",
    "adjust_bias",
    "temperature",
    "top_p",
    "uniform",
    "allowed",
];

#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub vocabulary: u32,
    /// The room in each row.
    pub tokens: u32,
}

impl Bounds {
    pub fn check(self, graph: &str, rows: u32, inputs: &[NamedOperand]) -> Result<(), InferError> {
        let find = |wanted: &str| inputs.iter().find(|(name, _)| name == wanted);
        for (name, tensor) in inputs {
            let shape = tensor.shape();
            if shape.contains(&0) {
                return Err(InferError::invalid(format!("input `{name:.80}` is empty")));
            }
            let is_by_row = BY_ROW.contains(&name.as_str()) || graph == "encoder";
            if is_by_row && shape.first() != Some(&rows) {
                let found = shape.first().unwrap_or(&0);
                let problem =
                    format!("input `{name:.80}` has {found} rows, and the call has {rows}");
                return Err(InferError::invalid(problem));
            }
        }
        let agreeing =
            [("positions", "ids"), ("adjust_penalty", "adjust_ids"), ("adjust_bias", "adjust_ids")];
        for (name, other) in agreeing {
            let width = |name| find(name).map(|(_, tensor)| tensor.shape().get(1));
            if width(name).zip(width(other)).is_some_and(|(one, other)| one != other) {
                let problem =
                    format!("inputs `{name}` and `{other}` differ in their second dimension");
                return Err(InferError::invalid(problem));
            }
        }

        let vocabulary = i64::from(self.vocabulary);
        for input in ["adjust_ids", "watch"].into_iter().filter_map(find) {
            within(input, ElementType::I64, 0..vocabulary)?;
        }
        // A graph that takes one of these two is not run without the other.
        let (Some(ids), Some(lengths)) = (find("ids"), find("lengths")) else { return Ok(()) };
        let features = find("features").and_then(|(_, it)| it.shape().first()).copied();
        within(ids, ElementType::I64, -i64::from(features.unwrap_or(0))..vocabulary)?;
        let &[_, new] = ids.1.shape() else {
            return Err(InferError::invalid("input `ids` must have two dimensions"));
        };
        let longest = within(lengths, ElementType::I32, 0..i64::from(self.tokens) + 1)?;
        if longest + i64::from(new) > self.tokens.into() {
            return Err(InferError::invalid(format!(
                "a row of {longest} tokens cannot take {new} more: it has room for {}",
                self.tokens
            )));
        }
        if rows > 1 && new > 1 && longest > 0 {
            let problem = "several rows can take several tokens each only if they are all empty";
            return Err(InferError::invalid(problem));
        }
        Ok(())
    }
}

/// Checks that every element is in `range`, and returns the largest.
fn within(
    (name, operand): &(String, Operand),
    element: ElementType,
    range: Range<i64>,
) -> Result<i64, InferError> {
    if operand.element() != element {
        let given = operand.element();
        return Err(InferError::invalid(format!(
            "input `{name}` must be {element:?}, not {given:?}"
        )));
    }
    let tensor = operand.read()?;
    let values: Vec<i64> = match element {
        ElementType::I32 => {
            tensor.data.as_chunks().0.iter().map(|&it| i32::from_le_bytes(it).into()).collect()
        }
        _ => tensor.data.as_chunks().0.iter().map(|&it| i64::from_le_bytes(it)).collect(),
    };
    match values.iter().find(|value| !range.contains(value)) {
        Some(value) => {
            Err(InferError::invalid(format!("input `{name}` holds {value}, outside {range:?}")))
        }
        None => Ok(values.into_iter().max().unwrap_or(0)),
    }
}
