//! Scaffolds and builds rayorch-host plugin projects.
