//! Generated from `wit/`. A component imports only the interfaces that its code calls.
#![allow(clippy::undocumented_unsafe_blocks)]

wit_bindgen::generate!({
    // A link, so that the crate's package has the files too.
    path: "wit",
    world: "inference-plugin",
    generate_all,
    pub_export_macro: true,
    export_macro_name: "export_component",
    additional_derives: [PartialEq],
});
