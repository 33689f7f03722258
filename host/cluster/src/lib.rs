//! The QUIC transport between rayorch-host nodes.
//!
//! Every [`Node`] is both server and client on one UDP socket, and talks only to holders of its
//! [`Token`]. Each stream starts with the protocol's version and what the stream is for: a worker's
//! [`Link`] to its coordinator, or one [`Request`] for bytes.

mod error;
mod fetch;
mod frame;
mod link;
mod node;
pub mod protocol;
mod token;

pub use error::Error;
pub use fetch::{LARGEST_FETCH_BYTES, Provider, Refusal, Request};
pub use frame::{Frame, LARGEST_FRAME_BYTES};
pub use link::{Link, Outbox};
pub use node::{Node, Peer, SILENCE_LIMIT};
pub use token::Token;
