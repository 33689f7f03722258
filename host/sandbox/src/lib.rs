//! Runs rayorch-host stages as WebAssembly components, under grants and limits.
