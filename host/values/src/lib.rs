//! The CBOR values, blob store and memory budget of rayorch-host.
