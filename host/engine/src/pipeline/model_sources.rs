//! A `--set` that gives a model another source also drops the keys that described the old one.

use std::path::Path;

use rayorch_inference::ModelSpec;

use super::document::Document;

/// `base_dir` is what a `path` from `--set` is relative to.
pub(super) fn follow_overrides(
    document: &Document,
    name: &str,
    spec: &mut ModelSpec,
    base_dir: &Path,
) {
    let is_set = |key| document.is_overridden(&["models", name, key]);
    let to_path = is_set("path") && !is_set("hub") && spec.hub.is_some();
    let to_hub = is_set("hub") && !is_set("path") && spec.path.is_some();
    // A pinned model keeps its file and pins under another `hub`, which is how a mirror is named.
    let in_file = |key| document.text_in_file(&["models", name, key]);
    let replaces_default = is_set("hub")
        && in_file("hub").is_some_and(|hub| Some(hub) != spec.hub)
        && in_file("revision").or(in_file("sha256")).is_none();
    if !(to_path || to_hub || replaces_default) {
        return;
    }
    spec.hub.take_if(|_| !is_set("hub"));
    spec.path.take_if(|_| !is_set("path"));
    spec.revision.take_if(|_| !is_set("revision"));
    if let Some(file) = spec.file.take_if(|_| !is_set("file"))
        && replaces_default
        && !is_set("assets")
    {
        // These belong to the old file, as `inference.yml` does to `inference.onnx`.
        spec.assets.retain(|asset| Path::new(asset).file_stem() != Path::new(&file).file_stem());
    }
    spec.sha256.take_if(|_| !is_set("sha256"));
    spec.checksums.retain(|_, _| is_set("checksums"));
    // As under `--models`, a substitute need not have every asset of the model that it replaces.
    if let Some(path) = spec.path.as_ref().filter(|_| !is_set("assets")) {
        let path = base_dir.join(path);
        let folder = if path.is_dir() { path } else { path.with_file_name("") };
        spec.assets.retain(|asset| folder.join(asset).is_file());
    }
}
