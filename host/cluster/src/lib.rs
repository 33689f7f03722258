//! The QUIC transport between rayorch-host nodes.
//!
//! Every [`Node`] is both server and client on one UDP socket, and talks only to holders of its
//! [`Token`]. Each stream to a [`Peer`] starts with the protocol's version and its purpose: to be a
//! worker's [`Link`] to its coordinator, or to carry one [`Request`] for bytes. A length from the
//! network is checked before anything is allocated, and a peer that breaks the protocol is dropped.

mod error;
mod fetch;
mod frame;
mod link;
mod node;
mod peer;
pub mod protocol;
pub mod remote_blob;
mod token;

pub use error::Error;
pub use fetch::{LARGEST_FETCH_BYTES, Provider, Refusal, Request};
pub use frame::{Frame, LARGEST_FRAME_BYTES};
pub use link::{Link, Outbox};
pub use node::Node;
pub use peer::Peer;
pub use token::Token;
