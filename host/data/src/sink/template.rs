//! Output names, such as `{path}.md`. No name that comes from one can leave OUT.

use crate::out::{FAILURES_FILE, STATE_DIR};
use crate::settings::KeyError;

#[derive(Clone, PartialEq)]
pub struct Template {
    written: String,
}

impl Template {
    /// `key` is where the sink's table has the template.
    pub fn new(key: &str, written: &str, variables: &[&str]) -> Result<Self, KeyError> {
        for piece in written.split('{').skip(1) {
            let name = piece.split_once('}').map_or(piece, |(name, _)| name);
            if !variables.contains(&name) || !piece.contains('}') {
                let known: Vec<_> = variables.iter().map(|name| format!("`{{{name}}}`")).collect();
                return Err(KeyError::new(&[key], format!("`{{{name}}}` stands for nothing here"))
                    .help(format!("this sink fills in {}", known.join(", "))));
            }
        }
        let written = written.trim_start_matches("./");
        if written.split('/').any(|part| matches!(part, "" | "." | "..")) || is_reserved(written) {
            return Err(KeyError::new(&[key], "a sink cannot write there").help(format!(
                "give a relative path inside OUT, without `..`, other than {FAILURES_FILE} and {STATE_DIR}"
            )));
        }
        Ok(Self { written: written.to_owned() })
    }

    pub fn as_str(&self) -> &str {
        &self.written
    }

    pub fn uses(&self, variable: &str) -> bool {
        self.written.contains(&format!("{{{variable}}}"))
    }

    pub fn fill(&self, value_of: impl Fn(&str) -> String) -> String {
        let mut pieces = self.written.split('{');
        let mut filled = pieces.next().unwrap_or_default().to_owned();
        for (variable, rest) in pieces.filter_map(|piece| piece.split_once('}')) {
            filled.extend([&value_of(variable), rest]);
        }
        let parts =
            filled.split('/').map(|part| if matches!(part, "" | "." | "..") { "_" } else { part });
        let filled = parts.collect::<Vec<_>>().join("/");
        if is_reserved(&filled) { format!("_{filled}") } else { filled }
    }
}

fn is_reserved(path: &str) -> bool {
    path.split('/').next().is_some_and(|top| [STATE_DIR, FAILURES_FILE].contains(&top))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_leaves_out_or_reaches_the_state_folder() {
        let template = Template::new("files", "{path}", &["path"]).unwrap();
        for (name, expected) in [
            ("../../etc/passwd", "_/_/etc/passwd"),
            ("/etc/passwd", "_/etc/passwd"),
            (".rayorch/ledger.sqlite", "_.rayorch/ledger.sqlite"),
            ("failures.jsonl", "_failures.jsonl"),
            ("a/{path}", "a/{path}"),
        ] {
            assert_eq!(template.fill(|_| name.to_owned()), expected);
        }
    }

    #[test]
    fn a_template_that_leaves_out_is_refused() {
        for written in ["../{path}", "/tmp/{path}", "a//b", ".rayorch/{path}", "{paht}", "{path"] {
            assert!(Template::new("files", written, &["path"]).is_err(), "{written}");
        }
    }
}
