//! What a stage declares and returns, whichever interface version it speaks.

use rayorch_values::Value;

use crate::StageError;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Signature {
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Port {
    pub name: String,
    pub shape: Shape,
    pub optional: bool,
}

/// As much of a port's type as the flow compiler needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Any,
    Boolean,
    List,
}

impl Port {
    pub(crate) fn check_output(&self, value: &Value) -> Result<(), StageError> {
        let declared = match self.shape {
            Shape::Boolean if value.as_bool().is_none() => "a boolean",
            Shape::List if value.list_len().is_none() => "a list",
            _ => return Ok(()),
        };
        let (name, kind) = (&self.name, value.kind());
        Err(StageError::Attempt(format!("output `{name}` is declared as {declared} but is {kind}")))
    }
}

/// How one Grain ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GrainResult {
    /// One value for each output.
    Values(smallvec::SmallVec<[Value; 1]>),
    RecordFailure(String),
    GroupFailure(String),
}
