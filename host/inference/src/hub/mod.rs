//! Downloads files from the Hugging Face hub, into the cache that the hub's own clients use.
//!
//! A file is written to `blobs/ETAG.incomplete` under a lock, checked, renamed, and then linked
//! from `snapshots/COMMIT/NAME`. Readers use only the link, so they never see a partial file.

mod snapshot;
mod transfer;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::Unavailable;
use crate::digest::{self, is_hex};
use crate::env::setting;
pub(crate) use snapshot::Snapshot;
use transfer::{Remote, Transfer};

const OR_A_FOLDER: &str = "or pass --models DIR to take models from a folder";

/// The hub's settings, from the usual `HF_*` variables.
#[derive(Clone)]
pub struct Hub {
    endpoint: String,
    pub cache: PathBuf,
    pub offline: bool,
    timeout: Duration,
    quiet: bool,
}

pub(crate) struct HubFile<'a> {
    pub repo: &'a str,
    pub revision: &'a str,
    pub name: &'a str,
    pub sha256: Option<&'a str>,
}

impl Hub {
    pub fn from_env() -> Self {
        let endpoint = setting("HF_ENDPOINT").unwrap_or_else(|| "https://huggingface.co".into());
        let cache = path_setting("HF_HUB_CACHE").or_else(|| path_setting("HUGGINGFACE_HUB_CACHE"));
        let timeout_seconds =
            setting("HF_HUB_DOWNLOAD_TIMEOUT").and_then(|text| text.parse::<u32>().ok());
        Self {
            endpoint: endpoint.trim_end_matches('/').to_owned(),
            cache: cache.unwrap_or_else(|| home().join("hub")),
            offline: is_on("HF_HUB_OFFLINE") || is_on("TRANSFORMERS_OFFLINE"),
            timeout: Duration::from_secs(timeout_seconds.unwrap_or(30).max(1).into()),
            quiet: is_on("HF_HUB_DISABLE_PROGRESS_BARS"),
        }
    }

    /// Returns the file's path in the cache, after downloading it if it is absent or damaged.
    pub(crate) fn fetch(
        &self,
        file: &HubFile<'_>,
        cache_dir: &Path,
    ) -> Result<PathBuf, Unavailable> {
        let HubFile { repo, revision, name, .. } = file;
        let is_sound = |path: &Path| match file.sha256 {
            Some(expected) => digest::remembered(path, cache_dir)
                .is_ok_and(|found| found.eq_ignore_ascii_case(expected)),
            None => path.is_file(),
        };
        let cached = self.cached(file);
        if let Some(path) = cached.as_ref().filter(|path| is_sound(path)) {
            return Ok(path.clone());
        }
        if self.offline {
            let state = if cached.is_some() { "has the wrong SHA-256" } else { "is not" };
            let cache = self.cache.display();
            return Err(Unavailable::new(format!(
                "{name} of {repo} {state} in {cache}, and the hub is set to offline"
            ))
            .help(format!("unset HF_HUB_OFFLINE to download it, {OR_A_FOLDER}")));
        }
        self.download(file).map_err(|error| {
            error.context(format!("cannot download {name} of {repo} at {revision}"))
        })
    }

    fn cached(&self, file: &HubFile<'_>) -> Option<PathBuf> {
        let commit = self.known_commit(file.repo, file.revision)?;
        let snapshots = self.cache.join(folder_name(file.repo)).join("snapshots");
        Some(snapshots.join(commit).join(file.name)).filter(|path| path.is_file())
    }

    /// The commit that `revision` is, or that it stood for when the hub was last asked.
    fn known_commit(&self, repo: &str, revision: &str) -> Option<String> {
        if is_hex(revision, 40) {
            return Some(revision.to_owned());
        }
        let noted = fs::read_to_string(self.reference(repo, revision)).ok()?;
        Some(noted.trim().to_owned()).filter(|commit| is_hex(commit, 40))
    }

    fn reference(&self, repo: &str, branch: &str) -> PathBuf {
        self.cache.join(folder_name(repo)).join("refs").join(branch)
    }

    fn download(&self, file: &HubFile<'_>) -> Result<PathBuf, Unavailable> {
        let transfer = Transfer::new(self, file)?;
        let remote = transfer.describe()?;
        let Remote { commit, etag, .. } = &remote;
        // The hub tags a large file with its SHA-256, so even an unpinned one can be checked.
        let expected = file.sha256.or(is_hex(etag, 64).then_some(etag.as_str()));

        let folder = self.cache.join(folder_name(file.repo));
        let lock_path =
            self.cache.join(".locks").join(folder_name(file.repo)).join(format!("{etag}.lock"));
        let _lock = create(&lock_path, |path| {
            let lock = File::create(path)?;
            lock.lock().map(|()| lock)
        })?;
        let blob = folder.join("blobs").join(etag);
        if !blob.is_file() || verify(&blob, expected).is_err() {
            let partial = blob.with_extension("incomplete");
            let open = |path: &Path| File::options().create(true).append(true).open(path);
            let mut saved = create(&partial, open)?;
            let was_resumed = saved.metadata().is_ok_and(|saved| saved.len() > 0);
            transfer.complete(&remote, &mut saved)?;
            let mut verdict = verify(&partial, expected);
            if verdict.is_err() && was_resumed {
                // The bytes saved by an earlier download may be the corrupt ones, so start again.
                saved.set_len(0).map_err(Unavailable::io("write", &partial))?;
                transfer.complete(&remote, &mut saved)?;
                verdict = verify(&partial, expected);
            }
            verdict.inspect_err(|_| _ = fs::remove_file(&partial))?;
            create(&blob, |blob| saved.sync_all().and_then(|()| fs::rename(&partial, blob)))?;
        }

        let link = folder.join("snapshots").join(commit).join(file.name);
        let up = "../".repeat(file.name.split('/').count() + 1);
        let staged = blob.with_extension("link");
        create(&link, |link| {
            // Renamed into place, so that a run that is reading the file never finds it missing.
            let _ = fs::remove_file(&staged);
            std::os::unix::fs::symlink(format!("{up}blobs/{etag}"), &staged)
                .or_else(|_| fs::copy(&blob, &staged).map(drop))?;
            fs::rename(&staged, link)
        })?;
        if commit != file.revision {
            create(&self.reference(file.repo, file.revision), |path| fs::write(path, commit))?;
        }
        Ok(link)
    }
}

fn verify(path: &Path, expected: Option<&str>) -> Result<(), Unavailable> {
    let Some(expected) = expected else { return Ok(()) };
    let found = digest::of_file(path).map_err(Unavailable::io("read", path))?;
    if found.eq_ignore_ascii_case(expected) {
        return Ok(());
    }
    Err(Unavailable::new(format!("its SHA-256 is {found}, not {expected}"))
        .help("check `revision` and `sha256`, and any mirror in HF_ENDPOINT"))
}

/// Creates the parent folders of `path`, and then calls `make`.
fn create<T>(
    path: &Path,
    make: impl FnOnce(&Path) -> std::io::Result<T>,
) -> Result<T, Unavailable> {
    path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| make(path)).map_err(|error| {
        Unavailable::io("write", path)(error).help("HF_HUB_CACHE chooses where models are kept")
    })
}

fn folder_name(repo: &str) -> String {
    format!("models--{}", repo.replace('/', "--"))
}

fn token() -> Option<String> {
    if is_on("HF_HUB_DISABLE_IMPLICIT_TOKEN") {
        return None;
    }
    let path = path_setting("HF_TOKEN_PATH").unwrap_or_else(|| home().join("token"));
    let token = setting("HF_TOKEN").or_else(|| fs::read_to_string(path).ok())?;
    Some(token.trim().to_owned()).filter(|token| !token.is_empty())
}

fn home() -> PathBuf {
    let caches = || path_setting("XDG_CACHE_HOME").unwrap_or_else(|| user_home().join(".cache"));
    path_setting("HF_HOME").unwrap_or_else(|| caches().join("huggingface"))
}

fn user_home() -> PathBuf {
    dirs::home_dir().unwrap_or_default()
}

fn path_setting(name: &str) -> Option<PathBuf> {
    let text = setting(name)?;
    Some(text.strip_prefix("~/").map_or(PathBuf::from(&text), |rest| user_home().join(rest)))
}

fn is_on(name: &str) -> bool {
    setting(name)
        .is_some_and(|value| ["1", "on", "yes", "true"].contains(&value.to_lowercase().as_str()))
}
