//! Packs, signs, verifies and distributes rayorch-host plugin bundles. Nothing here runs a
//! component, or even compiles one.
//!
//! A [`Bundle`] is a tree of blobs under one [`Digest`], stored as an OCI image layout in a tar
//! file or in a registry. Holding one means that every blob has matched its digest. Whether to
//! believe it is up to a [`Trust`], and a [`Resolver`] joins the two with a lock file and a cache.

mod archive;
mod bundle;
mod credentials;
mod digest;
mod error;
mod files;
mod grants;
mod keys;
mod lock;
mod manifest;
mod oci;
mod pack;
mod reference;
mod registry;
mod resolver;
mod trust;

pub use bundle::Bundle;
pub use digest::Digest;
pub use error::{Error, ErrorKind, Result};
pub use grants::{Folder, Grants};
pub use keys::{KeyId, PublicKey, SecretKey, Signature};
pub use lock::Lock;
pub use manifest::{Component, Manifest, Model};
pub use pack::{Contents, pack};
pub use reference::{Location, Reference};
pub use registry::{pull, push};
pub use resolver::Resolver;
pub use trust::{ListImports, Origin, Trust, Verified};
