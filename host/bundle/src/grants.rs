use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

/// What a bundle asks for, what a stage is given, or the most that a policy allows.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Grants {
    pub models: Vec<String>,
    pub env: Vec<String>,
    pub hosts: Vec<String>,
    pub folders: Vec<Folder>,
    pub model_bytes: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Folder {
    /// In a bundle's manifest, where the stage expects the folder; elsewhere, a path on the host.
    pub path: PathBuf,
    #[serde(default)]
    pub write: bool,
}

impl Grants {
    /// Describes each grant for a person to read.
    pub fn describe(&self) -> Vec<String> {
        self.beyond(&Self::default())
    }

    /// Describes each grant that `most` does not cover. In `most`, `*` covers any name, `*.a.org`
    /// any host under `a.org`, a host all its ports, and a folder everything inside it.
    pub fn beyond(&self, most: &Self) -> Vec<String> {
        let mut excess = Vec::new();
        for (kind, names, allowed) in [
            ("the model", &self.models, &most.models),
            ("the variable", &self.env, &most.env),
            ("the host", &self.hosts, &most.hosts),
        ] {
            let listed = |name: &str| allowed.iter().any(|pattern| matches(pattern, name));
            let covered = |name: &str| listed(name) || without_port(name).is_some_and(listed);
            let uncovered = names.iter().filter(|name| !covered(name));
            excess.extend(uncovered.map(|name| format!("{kind} `{name}`")));
        }
        for Folder { path, write } in &self.folders {
            let covers = |most: &Folder| (most.write || !write) && contains(&most.path, path);
            if !most.folders.iter().any(covers) {
                let access = if *write { "writing to" } else { "reading" };
                excess.push(format!("{access} the folder `{}`", path.display()));
            }
        }
        if self.model_bytes && !most.model_bytes {
            excess.push("loading models from bytes".to_owned());
        }
        excess
    }
}

fn without_port(host: &str) -> Option<&str> {
    host.rsplit_once(':').and_then(|(host, port)| port.parse::<u16>().is_ok().then_some(host))
}

fn matches(pattern: &str, name: &str) -> bool {
    match pattern.strip_prefix('*') {
        Some(suffix) if suffix.is_empty() || suffix.starts_with('.') => name.ends_with(suffix),
        _ => pattern == name,
    }
}

/// Resolves symbolic links first, since a link inside `outer` could lead anywhere.
fn contains(outer: &Path, inner: &Path) -> bool {
    let real = |path: &Path| {
        let existing = path.ancestors().find_map(|above| Some((above, above.canonicalize().ok()?)));
        let (above, real) = existing?;
        let rest = path.strip_prefix(above).ok()?;
        rest.components().all(|part| matches!(part, Component::Normal(_))).then(|| real.join(rest))
    };
    real(outer).zip(real(inner)).is_some_and(|(outer, inner)| inner.starts_with(outer))
}
