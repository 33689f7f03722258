//! Works on an ONNX file before the runtime sees it: adds `argmax`, or checks a guest's model.
//!
//! Both need only a few fields and must leave the rest byte for byte, so they work on protobuf's
//! wire format. Field numbers are those of `onnx.proto`.

mod argmax;
mod external;
mod relocate;
mod sample;
mod wire;

pub(crate) use argmax::with_argmax;
pub(crate) use external::check_self_contained;
pub(crate) use relocate::{external_files, relocate};
pub(crate) use sample::convolutional;
