//! Generated from `wit/`. A component imports only the interfaces that its code calls.
#![allow(clippy::undocumented_unsafe_blocks)]

wit_bindgen::generate!({
    // `wit` is a symbolic link to the repository's folder, so that `cargo package` includes it.
    path: "wit",
    world: "inference-plugin",
    generate_all,
    pub_export_macro: true,
    export_macro_name: "export_component",
    additional_derives: [PartialEq],
});
