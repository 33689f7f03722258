//! One UDP socket, and the authenticated connections on it.

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quinn::{Connection, Endpoint, RecvStream, SendStream, VarInt};
use serde::{Deserialize, Serialize};

use crate::error::REFUSED;
use crate::protocol::VERSION;
use crate::token::SERVER_NAME;
use crate::{Error, Frame, Link, Provider, Request, Token, fetch, frame};

/// A peer that says nothing for this long is given up.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(5);
const KEEP_ALIVE: Duration = Duration::from_millis(500);
const CONNECT_LIMIT: Duration = Duration::from_secs(2);
/// How long an address that did not answer is left alone.
const SHUNNED_FOR: Duration = Duration::from_secs(30);
const LARGEST_OPENING_BYTES: usize = 1 << 12;
/// The system's default drops packets in any burst. It grants what its own limit allows.
const SOCKET_BUFFER_BYTES: usize = 8 << 20;

/// What a stream is for.
#[derive(Deserialize, Serialize)]
pub(crate) enum Opening {
    Join,
    Fetch(Request),
}

/// Called with the link of each worker that joins.
type OnJoin = Arc<dyn Fn(Link) + Send + Sync>;

/// A connection that is being made, stands, or failed at some time.
type Dialled = Arc<tokio::sync::OnceCell<Result<Peer, (Error, Instant)>>>;

/// Must be made and used inside a tokio runtime.
#[derive(Clone)]
pub struct Node {
    endpoint: Endpoint,
    dialled: Arc<Mutex<HashMap<SocketAddr, Dialled>>>,
}

/// Another holder of the token.
#[derive(Clone)]
pub struct Peer(Connection);

impl Node {
    pub fn bind(address: SocketAddr, token: &Token) -> Result<Self, Error> {
        let failed = |error: &dyn std::fmt::Display| {
            Error::Setup(format!("cannot listen on {address}: {error}"))
        };
        let (mut server, mut client) = token.configs().map_err(|error| failed(&error))?;
        let mut transport = quinn::TransportConfig::default();
        transport
            .max_idle_timeout(SILENCE_LIMIT.try_into().ok())
            .keep_alive_interval(Some(KEEP_ALIVE))
            .initial_rtt(Duration::from_millis(50))
            .max_concurrent_uni_streams(VarInt::from_u32(0))
            .datagram_receive_buffer_size(None)
            .stream_receive_window(VarInt::from_u32(8 << 20));
        let transport = Arc::new(transport);
        server.transport_config(transport.clone());
        client.transport_config(transport);

        let socket = UdpSocket::bind(address).map_err(|error| failed(&error))?;
        let _ = rustix::net::sockopt::set_socket_recv_buffer_size(&socket, SOCKET_BUFFER_BYTES);
        let _ = rustix::net::sockopt::set_socket_send_buffer_size(&socket, SOCKET_BUFFER_BYTES);
        let endpoint =
            Endpoint::new(Default::default(), Some(server), socket, Arc::new(quinn::TokioRuntime));
        let mut endpoint = endpoint.map_err(|error| failed(&error))?;
        endpoint.set_default_client_config(client);
        Ok(Self { endpoint, dialled: Arc::default() })
    }

    pub fn address(&self) -> Result<SocketAddr, Error> {
        self.endpoint.local_addr().map_err(|error| Error::Setup(error.to_string()))
    }

    /// Answers whoever completes the handshake, for as long as the runtime lives.
    pub fn serve(&self, provider: Arc<dyn Provider>, on_join: Option<OnJoin>) {
        let endpoint = self.endpoint.clone();
        tokio::spawn(async move {
            while let Some(incoming) = endpoint.accept().await {
                let (address, provider, on_join) =
                    (incoming.remote_address(), provider.clone(), on_join.clone());
                tokio::spawn(async move {
                    match incoming.await.map_err(Error::from) {
                        Ok(connection) => Peer(connection).serve(provider, on_join),
                        Err(Error::Token) => {
                            tracing::warn!("refused {address}, which does not have the join token")
                        }
                        Err(error) => tracing::debug!("no handshake with {address}: {error}"),
                    }
                });
            }
        });
    }

    pub async fn connect(&self, address: SocketAddr) -> Result<Peer, Error> {
        let connecting = self
            .endpoint
            .connect(address, SERVER_NAME)
            .map_err(|error| Error::Unreachable(error.to_string()))?;
        let connected = tokio::time::timeout(CONNECT_LIMIT, connecting).await;
        Ok(Peer(connected.unwrap_or(Err(quinn::ConnectionError::TimedOut))?))
    }

    /// Like [`Node::connect`], but shares one connection, and fails at once for an address that just did.
    pub async fn peer_at(&self, address: SocketAddr) -> Result<Peer, Error> {
        let dialled = {
            let mut all = self.dialled.lock();
            all.retain(|_, dialled| match dialled.get() {
                Some(Ok(peer)) => peer.0.close_reason().is_none(),
                Some(Err((_, failed))) => failed.elapsed() < SHUNNED_FOR,
                None => true,
            });
            all.entry(address).or_default().clone()
        };
        let connect = async || self.connect(address).await.map_err(|error| (error, Instant::now()));
        dialled.get_or_init(connect).await.clone().map_err(|(error, _)| error)
    }

    /// Tells every peer, and gives the packets a moment to leave.
    pub async fn close(&self) {
        self.endpoint.close(VarInt::from_u32(0), b"");
        let _ = tokio::time::timeout(Duration::from_millis(20), self.endpoint.wait_idle()).await;
    }
}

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

    pub async fn join(&self) -> Result<Link, Error> {
        let (outgoing, incoming) = self.open(&Opening::Join).await?;
        Ok(Link::new(self.clone(), outgoing, incoming))
    }

    /// Answers the streams that this peer opens.
    pub fn serve(self, provider: Arc<dyn Provider>, on_join: Option<OnJoin>) {
        tokio::spawn(async move {
            while let Ok(stream) = self.0.accept_bi().await {
                let (peer, provider, on_join) = (self.clone(), provider.clone(), on_join.clone());
                tokio::spawn(async move {
                    let _ = peer
                        .answer(stream, provider, on_join)
                        .await
                        .inspect_err(|error| peer.refuse_if_broken(error));
                });
            }
        });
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

    async fn answer(
        &self,
        (outgoing, mut incoming): (SendStream, RecvStream),
        provider: Arc<dyn Provider>,
        on_join: Option<OnJoin>,
    ) -> Result<(), Error> {
        let mut version = [0; 4];
        incoming.read_exact(&mut version).await?;
        let version = u32::from_le_bytes(version);
        if version != VERSION {
            return Err(Error::Protocol(format!(
                "protocol version {version} cannot talk to version {VERSION}: run the same rayorch-host on every node"
            )));
        }
        match (frame::read(&mut incoming, LARGEST_OPENING_BYTES).await?, on_join) {
            (Opening::Fetch(request), _) => {
                return fetch::answer(request, provider, outgoing).await;
            }
            (Opening::Join, Some(on_join)) => on_join(Link::new(self.clone(), outgoing, incoming)),
            (Opening::Join, None) => {
                return Err(Error::Protocol(
                    "that address is a worker's, not the coordinator's".to_owned(),
                ));
            }
        }
        Ok(())
    }
}
