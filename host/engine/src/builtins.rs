use std::fmt;

/// A component's name, SHA-256 digest and bytes.
type Plugin = (&'static str, [u8; 32], &'static [u8]);

/// The plugins that pipelines name as `std:NAME`, and the pipelines that can be run by name. Trust
/// policies do not apply to them. The default is the standard set, or without the feature
/// `standard` an empty one.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Builtins {
    pub(crate) plugins: &'static [Plugin],
    pub(crate) pipelines: &'static [(&'static str, &'static str)],
}

impl Builtins {
    /// Takes each plugin's name, SHA-256 digest and bytes, and each pipeline's name and text.
    pub const fn new(plugins: &'static [Plugin], pipelines: &'static [(&str, &str)]) -> Self {
        Self { plugins, pipelines }
    }

    pub(crate) fn with_digest(&self, sha256: [u8; 32]) -> Option<&'static [u8]> {
        self.plugins.iter().find(|(_, digest, _)| *digest == sha256).map(|(.., bytes)| *bytes)
    }
}

impl Default for Builtins {
    fn default() -> Self {
        #[cfg(feature = "standard")]
        return Self::new(rayorch_standard::PLUGINS, rayorch_standard::PIPELINES);
        #[cfg(not(feature = "standard"))]
        Self::new(&[], &[])
    }
}

impl fmt::Debug for Builtins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.plugins.iter().map(|(name, ..)| name)).finish()
    }
}
