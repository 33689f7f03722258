//! One HTML file that needs nothing else.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

use crate::Report;

const GENERATOR: &str = r#"<meta name="generator" content="rayorch-host">"#;
const STYLE: &str = include_str!("../page/style.css");
/// They become one module, so each comes after those it imports and no two share a name.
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
        // The script only ever sets text. Should that slip, no other script could run or load.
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
