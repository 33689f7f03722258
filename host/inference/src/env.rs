//! Settings that come from environment variables.

use std::path::PathBuf;

/// The user's cache: `$RAYORCH_CACHE`, or `rayorch-host` in the platform's cache folder.
pub fn cache_dir() -> PathBuf {
    setting("RAYORCH_CACHE").map_or_else(
        || dirs::cache_dir().unwrap_or_else(|| ".cache".into()).join("rayorch-host"),
        PathBuf::from,
    )
}

/// An environment variable; an empty one counts as unset.
pub(crate) fn setting(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
