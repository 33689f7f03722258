//! An input: one file, or one row of a file. It is the unit that finishes, fails and resumes.

use std::ffi::OsString;

/// Separates the fingerprint of a manifest's row from that of the file that the row names.
pub(crate) const FILE_PART: &str = " file ";

#[derive(Clone, Debug)]
pub struct Input {
    /// The absolute path or the URL of its file.
    pub location: OsString,
    /// Its place among the records of that file, from one; zero for the file itself.
    pub row: u64,
    /// What people call it: its path under INPUT, and for a row also `:LINE`.
    pub name: String,
    /// What `{path}` stands for in a sink.
    pub stem: String,
    /// Changes when its content does.
    pub fingerprint: String,
}

/// The number under which a finished input and its outputs are recorded.
#[derive(Clone, Copy, Debug)]
pub struct InputKey(pub i64);

impl Input {
    /// A manifest's row whose file cannot be reached has only the first half of its fingerprint.
    /// It counts as unchanged, so that an outage does not discard finished results.
    pub fn is_unchanged_from(&self, earlier: &str) -> bool {
        let rest = earlier.strip_prefix(&self.fingerprint);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(FILE_PART))
    }
}

pub(crate) fn last_part(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}
