//! `std:image`: stages that take raw images, such as rendered pages or video frames.
//!
//! `classify` labels a batch of images with an ONNX classifier. `encode` writes one as a PNG or
//! JPEG file, for a sink or a served model.

mod classify;
mod encode;
mod labels;

rayorch_sdk::export!(classify::Classify, encode::Encode);
