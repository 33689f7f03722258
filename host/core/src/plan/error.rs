/// Why the builder refused a step.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct PlanError {
    pub message: String,
    /// Remarks on operands, by position (`like` and `members` come last). The first is the culprit.
    pub operands: Vec<(usize, String)>,
    pub help: Option<String>,
}

impl PlanError {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), operands: Vec::new(), help: None }
    }

    pub(super) fn operand(mut self, position: usize, remark: impl Into<String>) -> Self {
        self.operands.push((position, remark.into()));
        self
    }

    pub(super) fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }
}
