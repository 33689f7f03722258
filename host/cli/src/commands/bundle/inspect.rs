use std::io;

use rayorch_bundle::Bundle;
use serde_json::json;

use crate::terminal;

pub fn print(bundle: &Bundle, json: bool) -> io::Result<()> {
    let (manifest, digest) = (bundle.manifest(), bundle.digest());
    let keys: Vec<_> = bundle.signatures().iter().map(|it| it.key_id().to_string()).collect();
    if json {
        return terminal::print_json(
            &json!({"digest": digest, "manifest": manifest, "signatures": keys}),
        );
    }

    let title = format!("{} {}  {}", manifest.name, manifest.version, manifest.license);
    let mut lines = vec![title, manifest.description.clone(), digest.to_string()];
    lines.retain(|line| !line.is_empty());
    let mut section = |title: &str, entries: &[String]| {
        lines.extend([String::new(), title.to_owned()]);
        lines.extend(entries.iter().map(|entry| format!("  {entry}")));
        lines.extend(entries.is_empty().then(|| "  none".to_owned()));
    };
    for component in &manifest.components {
        section(&format!("Stages of {}", component.path), &component.stages);
        let imports = component.imports.as_deref().unwrap_or_default();
        section(&format!("Declared imports of {}", component.path), imports);
    }
    section("Pipelines", &manifest.pipelines);
    section("Assets", &manifest.assets);
    let models = manifest.models.iter().map(|(name, it)| format!("{name}  sha256:{}", it.sha256));
    section("Models", &models.collect::<Vec<_>>());
    section("Asks for", &manifest.grants.describe());
    section("Keys that claim to have signed (`bundle verify` checks them)", &keys);

    // Escape line breaks, so that text from the bundle cannot fake a section of its own.
    let lines: Vec<_> = lines.iter().map(|line| terminal::one_line(line)).collect();
    terminal::print(&lines.join("\n"))
}
