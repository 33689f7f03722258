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

/// The imports that version 0.2.0 added. They share the tensors and errors above.
pub(crate) mod v0_2 {
    wit_bindgen::generate!({
        path: "wit/0.2.0",
        world: "imports",
        with: {
            "wasi:nn/errors@0.2.0-rc-2024-10-28": crate::bindings::wasi::nn::errors,
            "wasi:nn/tensor@0.2.0-rc-2024-10-28": crate::bindings::wasi::nn::tensor,
        },
    });
}
