use std::ops::Range;

/// What is wrong, where, and what to do. A place is by default a range of bytes in a text.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Diagnostic<Place = Range<usize>> {
    pub message: String,
    /// Places with a remark each. The first is where the error is, and the rest are context.
    pub labels: Vec<(Place, String)>,
    pub help: Option<String>,
}

impl<Place> Diagnostic<Place> {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), labels: Vec::new(), help: None }
    }

    #[must_use]
    pub fn label(mut self, place: Place, remark: impl Into<String>) -> Self {
        self.labels.push((place, remark.into()));
        self
    }

    #[must_use]
    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Suggests the known name that `written` is probably a typo for, or else gives `help`.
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

/// The known name nearest to `written` by edit distance, if it is near enough to be a typo.
pub fn closest<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let lower = written.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::damerau_levenshtein(&lower, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= (written.len() + 1) / 3)
        .min()
        .map(|(_, name)| name)
}
