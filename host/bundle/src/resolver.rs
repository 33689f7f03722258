//! Turns a bundle's name in a pipeline into a bundle that the policy and the lock file allow.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::error::{Result, error};
use crate::{Bundle, Digest, ErrorKind, ListImports, Location, Lock, Origin, Reference, Trust};

pub struct Resolver<'a, E> {
    trust: &'a Trust,
    imports: ListImports<E>,
    cache: PathBuf,
    lock: Lock,
}

impl<'a, E: Display> Resolver<'a, E> {
    /// Pulled bundles are kept under `cache`, the user's cache folder.
    pub fn new(trust: &'a Trust, imports: ListImports<E>, cache: &Path, lock: Lock) -> Self {
        Self { trust, imports, cache: cache.join("bundles"), lock }
    }

    /// Finds, verifies and pins a bundle. A file's path is relative to `folder`.
    pub fn resolve(&mut self, location: &Location, folder: &Path) -> Result<Bundle> {
        let name = location.to_string();
        let locked = self.lock.get(&name);
        let bundle = match location {
            Location::Registry(reference) => self.fetch(reference, locked)?,
            Location::File(path) => {
                let bundle = Bundle::open(&folder.join(path))?;
                let found = bundle.digest();
                if let Some(locked) = locked.filter(|&locked| locked != found) {
                    let help = self.lock.help();
                    let reason = format!("it is now {found}, but {locked} is pinned\n{help}");
                    return Err(error!(Refused, "{name} has changed: {reason}"));
                }
                self.admit(bundle, Origin::File).map_err(|error| error.about(&name))?
            }
        };
        self.lock.pin(&name, bundle.digest());
        Ok(bundle)
    }

    /// Writes a bundle's files into the cache, and returns their folder as an absolute path.
    pub fn unpack(&self, bundle: &Bundle) -> Result<PathBuf> {
        let folder = self.cache.join(bundle.digest().hex());
        bundle.unpack(&folder)?;
        folder.canonicalize().map_err(crate::Error::io("find", &folder))
    }

    pub fn lock(&self) -> &Lock {
        &self.lock
    }

    fn admit(&self, bundle: Bundle, origin: Origin) -> Result<Bundle> {
        self.trust.admit(&bundle, origin, self.imports).map(|_| bundle)
    }

    fn cached_path(&self, digest: Digest) -> PathBuf {
        self.cache.join(format!("{}.bundle", digest.hex()))
    }

    /// Prefers the cached copy of a pinned bundle, but checks it as it would a download.
    fn fetch(&self, reference: &Reference, locked: Option<Digest>) -> Result<Bundle> {
        let pinned = reference.digest().or(locked);
        let origin = if pinned.is_some() { Origin::Pinned } else { Origin::Tag };
        let admit = |bundle| self.admit(bundle, origin).map_err(|error| error.about(reference));
        let cached = pinned.and_then(|digest| {
            Bundle::open(&self.cached_path(digest)).ok().filter(|it| it.digest() == digest)
        });
        let untrusted = match cached.map(admit) {
            // The registry may have gained signatures since.
            Some(Err(error)) if error.kind() == ErrorKind::Untrusted => Some(error),
            Some(verdict) => return verdict,
            None => None,
        };

        let bundle = crate::pull(reference, pinned).map_err(|error| match error.kind() {
            ErrorKind::Refused if reference.digest().is_none() => {
                error!(Refused, "{error}\n{}", self.lock.help())
            }
            _ => untrusted.unwrap_or(error),
        })?;
        let bundle = admit(bundle)?;
        bundle.save(&self.cached_path(bundle.digest()))?;
        Ok(bundle)
    }
}
