//! Values, blobs and the sandbox, mostly against the `misbehaving` guest.

mod blobs;
mod faults;
mod grants;
mod http;
mod instances;
mod loading;
mod trial;
mod values;
