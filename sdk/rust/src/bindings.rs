//! Generated from `wit/`. A component imports only the interfaces that its code calls.
#![allow(clippy::undocumented_unsafe_blocks)]

wit_bindgen::generate!({
    path: "../../wit",
    world: "inference-plugin",
    generate_all,
    pub_export_macro: true,
    export_macro_name: "export_component",
    additional_derives: [PartialEq],
});
