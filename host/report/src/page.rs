//! Renders a report as one HTML file, with its data, script and style inlined.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

use crate::Report;

const GENERATOR: &str = r#"<meta name="generator" content="rayorch-host">"#;
const STYLE: &str = include_str!("../page/style.css");
/// These are joined into one script, so each must follow its imports and use unique names.
const MODULES: [&str; 8] = [
    include_str!("../page/dom.js"),
    include_str!("../page/format.js"),
    include_str!("../page/overview.js"),
    include_str!("../page/flow.js"),
    include_str!("../page/plot.js"),
    include_str!("../page/charts.js"),
    include_str!("../page/failures.js"),
    include_str!("../page/main.js"),
];

impl Report {
    pub fn html(&self) -> serde_json::Result<String> {
        // With no `<`, nothing in the data can end its element or open a comment.
        let data = serde_json::to_string(self)?.replace('<', "\\u003c");
        let lines = MODULES.iter().flat_map(|module| module.lines());
        let script = Vec::from_iter(lines.filter(|line| !line.starts_with("import "))).join("\n");
        // The script never inserts markup. If a bug did, this policy would block injected scripts.
        let policy = format!(
            "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; \
             connect-src 'self'; style-src {}; script-src {}",
            digest(STYLE),
            digest(&script)
        );
        Ok(format!(
            include_str!("../page/index.html"),
            generator = GENERATOR,
            policy = policy,
            style = STYLE,
            data = data,
            script = script,
        ))
    }
}

/// Whether a file that starts with these bytes was made by [`Report::html`].
pub fn is_report(start: &[u8]) -> bool {
    String::from_utf8_lossy(start).contains(GENERATOR)
}

fn digest(source: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(Sha256::digest(source)))
}
