//! Generated from `wit/`. A component imports only the interfaces that its code calls.
#![allow(clippy::undocumented_unsafe_blocks)]

wit_bindgen::generate!({
    path: "../../wit",
    inline: "
        package rayorch:rust-sdk;

        world guest {
            include rayorch:stage/plugin@0.1.0;
            import wasi:nn/graph@0.2.0-rc-2024-10-28;
            import wasi:nn/inference@0.2.0-rc-2024-10-28;
        }
    ",
    world: "rayorch:rust-sdk/guest",
    generate_all,
    pub_export_macro: true,
    export_macro_name: "export_component",
    additional_derives: [PartialEq],
});
