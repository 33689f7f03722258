//! The CBOR values, blob store and memory budget of rayorch-host.
//!
//! Stages exchange [`Value`]s, each one CBOR item. Bytes from a guest or the network become a value
//! only through [`Value::decode`], which validates them, so no later reader has to. Large payloads
//! stay outside as [`Blob`]s, which a value names by id and keeps alive. Both count against one
//! [`Budget`] until dropped, and a [`BlobStore`] spills to disk the blobs that do not fit in it.
//!
//! ```
//! use rayorch_values::{BlobStore, Budget, Value};
//!
//! let budget = Budget::new(1 << 20);
//! let store = BlobStore::new(budget.clone(), std::env::temp_dir());
//! let page = Value::from_blob(store.write(b"pixels".to_vec())?);
//! let pages = Value::list(&[page], &budget);
//! assert_eq!(pages.blobs()[0].read(0, 3)?, &b"pix"[..]);
//!
//! drop(pages);
//! assert_eq!(budget.used(), 0);
//! # Ok::<(), std::io::Error>(())
//! ```

mod blob;
mod budget;
mod cbor;
mod datum;
mod json;
mod size;
mod spill;
mod store;
mod validate;
mod value;

pub use blob::{Blob, BlobSource};
pub use budget::{Budget, Charge};
pub use bytes::Bytes;
pub use cbor::BLOB_TAG;
pub use datum::Datum;
pub use size::ByteSize;
pub use store::BlobStore;
pub use validate::{ValueError, ValueLimits};
pub use value::Value;
