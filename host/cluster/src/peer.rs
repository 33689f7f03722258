//! One authenticated connection, and the streams that this node opens on it.

use std::net::SocketAddr;
use std::time::Duration;

use quinn::{Connection, RecvStream, SendStream, VarInt};
use serde::{Deserialize, Serialize};

use crate::error::REFUSED;
use crate::protocol::VERSION;
use crate::{Error, Frame, Refusal, Request, fetch};

/// The first frame of every stream, which says what the stream is for.
#[derive(Deserialize, Serialize)]
pub(crate) enum Opening {
    Join,
    Fetch(Request),
}

/// A connection to another node that holds the token.
#[derive(Clone)]
pub struct Peer(pub(crate) Connection);

impl Peer {
    pub fn address(&self) -> SocketAddr {
        self.0.remote_address()
    }

    pub fn round_trip(&self) -> Duration {
        self.0.rtt()
    }

    /// For tests and tools that speak the wire format themselves.
    pub fn connection(&self) -> &Connection {
        &self.0
    }

    /// The outer error is a failure of the connection; the inner one is the peer's answer.
    pub async fn fetch(&self, request: Request) -> Result<Result<Vec<u8>, Refusal>, Error> {
        let (_finished, answer) = self.open(&Opening::Fetch(request)).await?;
        fetch::read_answer(answer).await
    }

    /// Ends the connection, and tells the peer not to try again.
    pub fn refuse(&self, reason: &str) {
        tracing::warn!("refused {}: {reason}", self.address());
        self.0.close(REFUSED, reason.as_bytes());
    }

    pub fn leave(&self) {
        self.0.close(VarInt::from_u32(0), b"");
    }

    pub(crate) fn refuse_if_broken(&self, error: &Error) {
        if let Error::Protocol(reason) = error {
            self.refuse(reason);
        }
    }

    pub(crate) async fn open(&self, opening: &Opening) -> Result<(SendStream, RecvStream), Error> {
        let (mut outgoing, incoming) = self.0.open_bi().await?;
        outgoing.write_all(&[&VERSION.to_le_bytes(), &Frame::new(opening)?.0[..]].concat()).await?;
        Ok((outgoing, incoming))
    }
}
