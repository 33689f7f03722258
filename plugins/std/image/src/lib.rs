//! `std:image`: labels images with an ONNX classifier, and writes them as PNG or JPEG files.

mod classify;
mod encode;
mod labels;

rayorch_sdk::export!(classify::Classify, encode::Encode);
