//! The file beside a pipeline that pins the digest of each bundle it names.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{Result, error};
use crate::{Digest, files};

const HEADING: &str =
    "# Written by rayorch-host. Commit it; delete a line to accept a new bundle.\n";

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lock {
    format: u32,
    bundles: BTreeMap<String, Digest>,
    /// `None` keeps the pins in memory only.
    #[serde(skip)]
    path: Option<PathBuf>,
    #[serde(skip)]
    changed: bool,
}

impl Lock {
    /// The lock of `a/b.toml` is `a/b.lock`, which need not exist yet.
    pub fn beside(pipeline: &Path) -> Result<Self> {
        let path = pipeline.with_extension("lock");
        let saved = if path.exists() { files::read_toml(&path)? } else { Self::default() };
        Ok(Self { format: files::FORMAT, path: Some(path), ..saved })
    }

    pub(crate) fn get(&self, name: &str) -> Option<Digest> {
        self.bundles.get(name).copied()
    }

    pub(crate) fn pin(&mut self, name: &str, digest: Digest) {
        self.changed |= self.bundles.insert(name.to_owned(), digest) != Some(digest);
    }

    /// Tells the user how to accept a bundle that differs from its pin.
    pub(crate) fn help(&self) -> String {
        let path = self.path.as_deref().unwrap_or(Path::new("the lock file"));
        format!("help: to accept the new bundle, delete its line in {}", path.display())
    }

    /// Writes the file, if a pin was added.
    pub fn save(&self) -> Result<()> {
        let Some(path) = self.path.as_deref().filter(|_| self.changed) else { return Ok(()) };
        let text = toml::to_string(self).map_err(|error| error!(Io, "{error}"))?;
        files::replace(path, format!("{HEADING}{text}").as_bytes())
    }
}
