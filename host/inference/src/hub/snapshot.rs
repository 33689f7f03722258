//! One commit of a repository. All of a model's files come from the same one.

use std::fs;
use std::path::{Path, PathBuf};

use reqwest::StatusCode;

use super::transfer::Transfer;
use super::{Hub, HubFile, OR_A_FOLDER, create, folder_name};
use crate::Unavailable;

pub(crate) struct Snapshot {
    hub: Hub,
    repo: String,
    pub commit: String,
    cache_dir: PathBuf,
}

impl Hub {
    pub(crate) fn snapshot(self, repo: &str, commit: String, cache_dir: &Path) -> Snapshot {
        Snapshot { hub: self, repo: repo.to_owned(), commit, cache_dir: cache_dir.to_owned() }
    }

    /// The commit at which a branch has a file with the checksum that `file` gives. The hub is not
    /// asked if the cache has that file.
    pub(crate) fn commit_with(
        &self,
        file: &HubFile<'_>,
        cache_dir: &Path,
    ) -> Result<String, Unavailable> {
        self.fetch(file, cache_dir)?;
        let HubFile { repo, revision, .. } = file;
        self.known_commit(repo, revision).ok_or_else(|| {
            Unavailable::new(format!("the cache does not say which commit {revision} of {repo} is"))
        })
    }

    /// The commit that a branch is at. The hub tells it with any file, so this asks about `names`
    /// until one exists. If the hub cannot be asked, the cache may remember its last answer.
    pub(crate) fn head(
        &self,
        repo: &str,
        branch: &str,
        names: &[&str],
    ) -> Result<String, Unavailable> {
        let known = self.known_commit(repo, branch);
        if self.offline {
            return known.ok_or_else(|| {
                let cache = self.cache.display();
                Unavailable::new(format!("{repo} is not in {cache}, and the hub is set to offline"))
                    .help(format!("unset HF_HUB_OFFLINE to download it, {OR_A_FOLDER}"))
            });
        }
        for name in names {
            let file = HubFile { repo, revision: branch, name, sha256: None };
            match (Transfer::new(self, &file)?.describe(), &known) {
                (Ok(remote), _) => {
                    // This is for later runs without a network, and a cache may be read-only.
                    let note = |path: &Path| fs::write(path, &remote.commit);
                    if known.as_ref() != Some(&remote.commit) {
                        let _ = create(&self.reference(repo, branch), note);
                    }
                    return Ok(remote.commit);
                }
                (Err(error), _) if is_absent(&error) => {}
                (Err(error), Some(commit)) => {
                    let problem = error.problem;
                    tracing::warn!("using the cached commit {commit} of {repo}: {problem}");
                    return Ok(commit.clone());
                }
                (Err(error), None) => return Err(error.context(format!("cannot look up {repo}"))),
            }
        }
        Err(Unavailable::new(format!("the hub has no {} in {repo}", names.join(" or ")))
            .help(format!("check `hub`, name an ONNX model's file with `file`, {OR_A_FOLDER}")))
    }
}

impl Snapshot {
    /// The file's path in the cache, after downloading it if need be.
    pub fn fetch(&self, name: &str, sha256: Option<&str>) -> Result<PathBuf, Unavailable> {
        self.hub.fetch(&self.file(name, sha256), &self.cache_dir)
    }

    pub fn is_cached(&self, name: &str) -> bool {
        self.hub.cached(&self.file(name, None)).is_some()
    }

    /// Like [`Self::fetch`], for a file that the repository may lack. That it does is noted as the
    /// hub's own clients note it, so that a cached model needs no network.
    pub fn find(&self, name: &str, sha256: Option<&str>) -> Result<Option<PathBuf>, Unavailable> {
        let folder = self.hub.cache.join(folder_name(&self.repo));
        let note = folder.join(".no_exist").join(&self.commit).join(name);
        if !self.is_cached(name) && (self.hub.offline || note.exists()) {
            return Ok(None);
        }
        match self.fetch(name, sha256) {
            Err(error) if is_absent(&error) => {
                // A commit that the hub does not know gets the same answer, and may yet appear.
                if folder.join("snapshots").join(&self.commit).is_dir() {
                    let _ = create(&note, |note| fs::write(note, ""));
                }
                Ok(None)
            }
            fetched => fetched.map(Some),
        }
    }

    fn file<'a>(&'a self, name: &'a str, sha256: Option<&'a str>) -> HubFile<'a> {
        HubFile { repo: &self.repo, revision: &self.commit, name, sha256 }
    }
}

fn is_absent(error: &Unavailable) -> bool {
    error.problem.ends_with(&StatusCode::NOT_FOUND.to_string())
}
