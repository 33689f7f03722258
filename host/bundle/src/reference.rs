//! How a bundle is named.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::Digest;
use crate::error::{Error, Result, error};

const SCHEME: &str = "oci://";

/// `[oci://]REGISTRY/REPOSITORY[:TAG][@sha256:HEX]`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reference {
    pub(crate) oci: oci_client::Reference,
    digest: Option<Digest>,
}

impl Reference {
    /// The digest that the reference itself pins.
    pub fn digest(&self) -> Option<Digest> {
        self.digest
    }

    /// What to ask the registry for: the tag if there is one, and otherwise the digest.
    pub(crate) fn name(&self) -> oci_client::Reference {
        self.oci.tag().map_or_else(|| self.oci.clone(), |tag| self.with_tag(tag))
    }

    pub(crate) fn with_tag(&self, tag: &str) -> oci_client::Reference {
        let (registry, repository) = (self.oci.registry(), self.oci.repository());
        oci_client::Reference::with_tag(registry.into(), repository.into(), tag.into())
    }
}

impl FromStr for Reference {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let wrong = |reason: &dyn fmt::Display| {
            error!(Usage, "`{text}` is not of the form REGISTRY/REPOSITORY:TAG: {reason}")
        };
        let bare = text.strip_prefix(SCHEME).unwrap_or(text);
        // The parser would default to Docker Hub, and a typo must not publish a bundle there.
        if !starts_with_registry(bare) {
            return Err(wrong(&"it names no registry"));
        }
        let oci: oci_client::Reference = bare.parse().map_err(|reason| wrong(&reason))?;
        Ok(Self { digest: oci.digest().map(str::parse).transpose()?, oci })
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{SCHEME}{}", self.oci.whole())
    }
}

fn starts_with_registry(text: &str) -> bool {
    text.split_once('/').is_some_and(|(host, _)| {
        !host.starts_with('.') && (host == "localhost" || host.contains(['.', ':']))
    })
}

/// Where a bundle is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Location {
    File(PathBuf),
    Registry(Reference),
}

impl Location {
    /// `None` if `text` names no bundle. `oci://` may be left out before a tag or a digest.
    pub fn parse(text: &str) -> Result<Option<Self>> {
        let has_version = text.rsplit('/').next().is_some_and(|last| last.contains(':'));
        if text.starts_with(SCHEME) || (starts_with_registry(text) && has_version) {
            return Ok(Some(Self::Registry(text.parse()?)));
        }
        let is_bundle = Path::new(text).extension().is_some_and(|it| it == "bundle");
        Ok(is_bundle.then(|| Self::File(text.into())))
    }
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(formatter),
            Self::Registry(reference) => reference.fmt(formatter),
        }
    }
}
