//! The file beside a pipeline that pins the digest of each bundle it names.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{Result, error};
use crate::{Digest, files};

const HEADING: &str =
    "# Written by rayorch-host. Commit it; delete a line to accept a new bundle.\n";

#[derive(Debug, Default)]
pub struct Lock {
    /// `None` keeps the pins in memory only.
    path: Option<PathBuf>,
    bundles: BTreeMap<String, Digest>,
    changed: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct LockFile {
    format: u32,
    #[serde(default)]
    bundles: BTreeMap<String, Digest>,
}

impl Lock {
    /// The lock of `a/b.toml` is `a/b.lock`, which need not exist yet.
    pub fn beside(pipeline: &Path) -> Result<Self> {
        let path = pipeline.with_extension("lock");
        let file = path.exists().then(|| files::read_toml::<LockFile>(&path)).transpose()?;
        let bundles = file.map(|file| file.bundles).unwrap_or_default();
        Ok(Self { path: Some(path), bundles, changed: false })
    }

    pub(crate) fn get(&self, name: &str) -> Option<Digest> {
        self.bundles.get(name).copied()
    }

    pub(crate) fn pin(&mut self, name: &str, digest: Digest) {
        self.changed |= self.bundles.insert(name.to_owned(), digest) != Some(digest);
    }

    /// What to do if the new bundle is the wanted one.
    pub(crate) fn help(&self) -> String {
        let path = self.path.as_deref().unwrap_or(Path::new("the lock file"));
        format!("help: to accept the new bundle, delete its line in {}", path.display())
    }

    /// Writes the file, if a pin was added.
    pub fn save(&self) -> Result<()> {
        let Some(path) = self.path.as_deref().filter(|_| self.changed) else { return Ok(()) };
        let file = LockFile { format: files::FORMAT, bundles: self.bundles.clone() };
        let text = toml::to_string(&file).map_err(|error| error!(Io, "{error}"))?;
        files::replace(path, format!("{HEADING}{text}").as_bytes())
    }
}
