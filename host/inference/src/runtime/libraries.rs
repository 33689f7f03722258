//! NVIDIA's libraries, which the CUDA provider needs.
//!
//! Those from wheels are on no search path. A library that is already loaded satisfies any later
//! request for its name, so they are loaded by path before the provider asks.

use std::fs;
use std::path::PathBuf;

use super::Toolkit;

/// The libraries without which some operator fails.
pub(super) fn required(toolkit: Toolkit) -> [String; 7] {
    let major = toolkit.major();
    [
        format!("libcudart.so.{major}"),
        format!("libcublasLt.so.{major}"),
        format!("libcublas.so.{major}"),
        format!("libnvrtc.so.{major}"),
        "libcurand.so.10".to_owned(),
        // cuFFT's own version is one behind the toolkit's.
        format!("libcufft.so.{}", major - 1),
        "libcudnn.so.9".to_owned(),
    ]
}

/// Loads those of `toolkit`'s libraries that are in `folders`, each after those that it links with.
pub(super) fn preload(toolkit: Toolkit, folders: &[PathBuf]) {
    let major = toolkit.major();
    let entries = folders.iter().flat_map(fs::read_dir).flatten().flatten();
    let mut files: Vec<_> = entries
        .filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry.path())))
        .collect();
    // The sort is stable, so of two files with one name, the earlier folder's is kept.
    files.sort_by(|a, b| a.0.cmp(&b.0));
    files.dedup_by(|a, b| a.0 == b.0);
    let load = |is_wanted: &dyn Fn(&str) -> bool| {
        for (name, path) in files.iter().filter(|(name, _)| is_wanted(name)) {
            if let Err(error) = ort::util::preload_dylib(path) {
                let cause = std::error::Error::source(&error).unwrap_or(&error);
                tracing::warn!("cannot load {name}: {cause}");
            }
        }
    };

    load(&|name| name == format!("libnvJitLink.so.{major}"));
    // NVRTC asks for this by a name that has the minor version, the first time that cuDNN has it
    // compile a kernel.
    load(&|name| name.starts_with(&format!("libnvrtc-builtins.so.{major}.")));
    for library in required(toolkit) {
        load(&|name| name == library);
    }
    // cuDNN is split into parts, and new releases add more. Most link with these two.
    load(&|name| name == "libcudnn_graph.so.9");
    load(&|name| name == "libcudnn_ops.so.9");
    load(&|name| name.starts_with("libcudnn_") && name.ends_with(".so.9"));
}
