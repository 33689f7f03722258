//! Decides whether a bundle may run, before any of it is compiled.
//!
//! [`Trust::admit`] checks, in order: revoked digests, signatures, that each component imports only
//! what the manifest declares, and that the grants it asks for are within the policy's limit.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::error::{Result, ensure, error};
use crate::{Bundle, Digest, Grants, PublicKey, files};

/// Lists what a component imports, without compiling it.
pub type ListImports<E> = fn(&[u8]) -> Result<Vec<String>, E>;

/// How a bundle reached the user.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    File,
    /// From a registry, by a digest that the user holds.
    Pinned,
    /// From a registry, by a tag alone.
    Tag,
}

/// A trust policy. The default, used when there is no policy file, allows files and pinned digests.
#[derive(Debug, Clone, Default)]
pub struct Trust {
    keys: Vec<(String, PublicKey)>,
    signatures: usize,
    bundles_only: bool,
    revoked: BTreeSet<Digest>,
    grants: Option<Grants>,
    is_policy: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PolicyFile {
    #[serde(rename = "format")]
    _format: u32,
    signatures: Option<usize>,
    local_wasm: Option<bool>,
    #[serde(default)]
    revoked: BTreeSet<Digest>,
    #[serde(default)]
    keys: BTreeMap<String, String>,
    grants: Option<Grants>,
}

impl Trust {
    /// Reads the first of `path`, `$RAYORCH_TRUST` and the user's `rayorch-host/trust.toml`.
    pub fn find(path: Option<&Path>) -> Result<Self> {
        let named = std::env::var_os("RAYORCH_TRUST").filter(|path| !path.is_empty());
        let usual = || dirs::config_dir().map(|folder| folder.join("rayorch-host/trust.toml"));
        let path = path.map(PathBuf::from).or(named.map(PathBuf::from));
        let path = path.or_else(|| usual().filter(|path| path.symlink_metadata().is_ok()));
        path.map_or_else(|| Ok(Self::default()), |path| Self::open(&path))
    }

    pub fn open(path: &Path) -> Result<Self> {
        let mut file: PolicyFile = files::read_toml(path)?;
        let absolute = std::path::absolute(path).map_err(crate::Error::io("find", path))?;
        for folder in file.grants.iter_mut().flat_map(|grants| &mut grants.folders) {
            folder.path = absolute.with_file_name("").join(&folder.path);
        }
        let build = || {
            let mut keys = Vec::new();
            for (name, key) in file.keys {
                let key = key.parse().map_err(|error: crate::Error| error.about(&name))?;
                keys.push((name, key));
            }
            Ok(Self {
                bundles_only: file.local_wasm == Some(false),
                revoked: file.revoked,
                grants: file.grants,
                ..Self::of_keys(keys, file.signatures.unwrap_or(1))?
            })
        };
        build().map_err(|error: crate::Error| error.about(path.display()))
    }

    /// A policy that asks for `signatures` of these named keys, and nothing more.
    pub fn of_keys(keys: Vec<(String, PublicKey)>, signatures: usize) -> Result<Self> {
        for (index, (name, key)) in keys.iter().enumerate() {
            if let Some((other, _)) = keys[..index].iter().find(|(_, it)| it.is_same_key(key)) {
                return Err(error!(Usage, "`{other}` and `{name}` are the same key"));
            }
        }
        let count = keys.len();
        ensure!(signatures <= count, Usage, "`signatures` is {signatures}, but `keys` has {count}");
        Ok(Self { keys, signatures, is_policy: true, ..Self::default() })
    }

    pub fn is_policy(&self) -> bool {
        self.is_policy
    }

    /// The most that a stage may be given, if the policy sets a limit.
    pub fn grants(&self) -> Option<&Grants> {
        self.grants.as_ref()
    }

    /// Returns the policy's names for the trusted keys that signed.
    pub fn admit(
        &self,
        bundle: &Bundle,
        origin: Origin,
        imports: ListImports<impl Display>,
    ) -> Result<Vec<String>> {
        self.check_revoked("the bundle", bundle.digest())?;
        for layer in &bundle.artifact.image.layers {
            let title = layer.title().unwrap_or("the component");
            self.check_revoked(&format!("`{title}`"), layer.digest)?;
        }
        for (name, model) in &bundle.manifest().models {
            if let Some(digest) = Digest::from_hex(&model.sha256) {
                self.check_revoked(&format!("the model `{name}`"), digest)?;
            }
        }
        let signers = self.signers(bundle)?;
        ensure!(
            origin != Origin::Tag || !signers.is_empty(),
            Untrusted,
            "a bundle from a registry needs a trusted signature or a pinned digest\n\
             help: pass `--trust FILE` with the author's key, or add `@{}` to the reference",
            bundle.digest()
        );

        for component in &bundle.manifest().components {
            let path = &component.path;
            let bytes = bundle.file(path).map(|bytes| &bytes[..]).unwrap_or_default();
            let found = imports(bytes).map_err(|reason| error!(Damaged, "`{path}`: {reason}"))?;
            let declared = component.imports.as_ref().unwrap_or(&found);
            if let Some(import) = found.iter().find(|import| !declared.contains(import)) {
                let reason = "which the manifest does not declare";
                return Err(error!(Refused, "`{path}` imports `{import}`, {reason}"));
            }
        }
        // A bundle names folders by their guest paths, and the policy limits only host paths.
        let asked = Grants { folders: Vec::new(), ..bundle.manifest().grants.clone() };
        self.check_grants("the bundle asks for", &asked)?;
        Ok(signers)
    }

    /// Checks a `.wasm` file that is in no bundle.
    pub fn admit_wasm(&self, digest: Digest) -> Result<()> {
        self.check_revoked("the component", digest)?;
        ensure!(
            !self.bundles_only,
            Refused,
            "the trust policy allows only bundles (`local_wasm = false`)\n\
             help: run `rayorch-host bundle pack`, and have the bundle signed"
        );
        Ok(())
    }

    /// `subject` starts the message: "stage `x` is given".
    pub fn check_grants(&self, subject: &str, grants: &Grants) -> Result<()> {
        let excess = self.grants.as_ref().map(|most| grants.beyond(most)).unwrap_or_default();
        let list = excess.join(", ");
        ensure!(excess.is_empty(), Refused, "{subject} more than the trust policy allows: {list}");
        Ok(())
    }

    fn check_revoked(&self, subject: &str, digest: Digest) -> Result<()> {
        let revoked = self.revoked.contains(&digest);
        ensure!(!revoked, Refused, "{subject} is revoked by the trust policy: {digest}");
        Ok(())
    }

    /// Fails if too few trusted keys signed. Unknown, repeated and wrong signatures are ignored.
    fn signers(&self, bundle: &Bundle) -> Result<Vec<String>> {
        let mut signers = Vec::new();
        let mut ignored = Vec::new();
        for signature in bundle.signatures() {
            let id = signature.key_id();
            let mut claimed = self.keys.iter().filter(|(_, key)| key.id() == id);
            let first = claimed.clone().next();
            match (claimed.find(|(_, key)| key.verifies(signature, bundle.signed_bytes())), first) {
                (Some((name, _)), _) if signers.contains(name) => {
                    ignored.push(format!("`{name}` signed twice, which counts once"));
                }
                (Some((name, _)), _) => signers.push(name.clone()),
                (None, Some((name, _))) => ignored.push(format!(
                    "the signature of `{name}` does not match: the bundle or the signature was altered"
                )),
                (None, None) => ignored.push(format!("it is signed by an unknown key, {id}")),
            }
        }
        signers.sort();
        let (found, required) = (signers.len(), self.signatures);
        if found >= required {
            return Ok(signers);
        }
        ensure!(
            !bundle.signatures().is_empty(),
            Untrusted,
            "the bundle is unsigned, and the trust policy needs {required} of its keys to sign"
        );
        let names =
            if signers.is_empty() { String::new() } else { format!(" ({})", signers.join(", ")) };
        let notes: String = ignored.iter().flat_map(|note| ["\nnote: ", note]).collect();
        Err(error!(
            Untrusted,
            "too few trusted signers: {found}{names} of {required} needed{notes}"
        ))
    }
}
