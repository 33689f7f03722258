use std::ops::Range;

/// What is wrong in a text, where, and what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Diagnostic {
    pub message: String,
    /// Byte ranges with a remark each. The first is the culprit.
    pub labels: Vec<(Range<usize>, String)>,
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), labels: Vec::new(), help: None }
    }

    #[must_use]
    pub fn label(mut self, span: Range<usize>, remark: impl Into<String>) -> Self {
        self.labels.push((span, remark.into()));
        self
    }

    #[must_use]
    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Offers the name that `written` is probably a slip for, or else `help`.
    #[must_use]
    pub fn suggest<'a>(
        self,
        written: &str,
        known: impl IntoIterator<Item = &'a str>,
        help: impl Into<String>,
    ) -> Self {
        match closest(written, known) {
            Some(name) => self.help(format!("did you mean `{name}`?")),
            None => self.help(help),
        }
    }
}

/// The known name within a slip of the fingers of `written`, if any.
pub fn closest<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let lower = written.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::damerau_levenshtein(&lower, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= (written.len() + 1) / 3)
        .min()
        .map(|(_, name)| name)
}
