//! Values, blobs and the sandbox, mostly against the `misbehaving` guest.

mod blobs;
mod instances;
mod loading;
mod values;
