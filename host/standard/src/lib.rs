//! The standard plugins and built-in pipelines of rayorch-host, compiled into the binary.

/// A component that pipelines name as `std:NAME`.
#[non_exhaustive]
pub struct Plugin {
    pub name: &'static str,
    /// Taken at build time, so that a warm start hashes nothing.
    pub sha256: [u8; 32],
    pub bytes: &'static [u8],
}

/// A pipeline file that `run` takes by name.
#[non_exhaustive]
pub struct Pipeline {
    pub name: &'static str,
    pub text: &'static str,
}

include!(concat!(env!("OUT_DIR"), "/embedded.rs"));

pub fn plugins() -> &'static [Plugin] {
    PLUGINS
}

pub fn pipelines() -> &'static [Pipeline] {
    PIPELINES
}
