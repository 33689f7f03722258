//! Makes a guest's text fit to show and store: short, printable and free of secrets.

/// Shorter values are not secrets, and hiding them would garble every message.
const MIN_SECRET_BYTES: usize = 4;
/// How much of one message is kept.
const MESSAGE_BYTES: usize = 2048;

pub(crate) struct Redactor {
    /// Longest first, so that a secret that begins with another is hidden whole.
    secrets: Vec<String>,
}

impl Redactor {
    pub fn new<'a>(values: impl IntoIterator<Item = &'a str>) -> Self {
        // Output is cleaned line by line, so each line of a value is a secret of its own.
        let lines = values.into_iter().flat_map(str::lines).map(str::trim);
        let mut secrets: Vec<_> =
            lines.filter(|line| line.len() >= MIN_SECRET_BYTES).map(str::to_owned).collect();
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Self { secrets }
    }

    /// [`Self::clean`] looks no further into its text than this.
    pub fn window_bytes(&self) -> usize {
        MESSAGE_BYTES + self.secrets.first().map_or(0, String::len) + 1
    }

    pub fn clean(&self, text: &str) -> String {
        let mut cleaned = String::new();
        let mut rest = text;
        while let Some(next) = rest.chars().next() {
            if text.len() - rest.len() >= MESSAGE_BYTES {
                cleaned.push('…');
                break;
            }
            if let Some(after) = self.secrets.iter().find_map(|secret| rest.strip_prefix(secret)) {
                cleaned.push_str("[redacted]");
                rest = after;
            } else {
                // Control characters could rewrite the user's terminal.
                let printable = !next.is_control() || matches!(next, '\n' | '\t');
                cleaned.push(if printable { next } else { char::REPLACEMENT_CHARACTER });
                rest = &rest[next.len_utf8()..];
            }
        }
        cleaned
    }
}
