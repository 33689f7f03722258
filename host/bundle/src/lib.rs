//! Packs, signs, verifies and distributes rayorch-host plugin bundles. Nothing here runs a
//! component, or even compiles one.
//!
//! A [`Bundle`] holds components, pipelines and assets, and is named by one [`Digest`]. [`pack()`]
//! makes one, and it is stored as an OCI image, in a tar file or in a registry. Every `Bundle` has
//! been checked against its digest. A [`Trust`] policy decides whether it may run. For a pipeline,
//! a [`Resolver`] fetches each bundle, applies the policy and pins it in a [`Lock`] file.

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
pub use trust::{ListImports, Origin, Trust};
