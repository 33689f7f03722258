//! Models, devices and ONNX Runtime for rayorch-host.
