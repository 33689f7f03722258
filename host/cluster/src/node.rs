//! One UDP socket: makes and accepts connections, and answers the streams that peers open.

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quinn::{Endpoint, RecvStream, SendStream, VarInt};

use crate::peer::Opening;
use crate::protocol::VERSION;
use crate::token::SERVER_NAME;
use crate::{Error, Link, Peer, Provider, Token, fetch, frame};

/// A connection on which nothing arrives for this long is considered lost.
const SILENCE_LIMIT: Duration = Duration::from_secs(5);
const KEEP_ALIVE: Duration = Duration::from_millis(500);
const CONNECT_LIMIT: Duration = Duration::from_secs(2);
/// How long [`Node::peer_at`] waits before it tries an address again that failed.
const REDIAL_AFTER: Duration = Duration::from_secs(30);
const LARGEST_OPENING_BYTES: usize = 1 << 12;
/// The default socket buffers drop packets in a burst. The kernel caps this at its own limit.
const SOCKET_BUFFER_BYTES: usize = 8 << 20;

/// Called with the link of each worker that joins.
type OnJoin = Arc<dyn Fn(Link) + Send + Sync>;

/// An attempt to connect. Empty while it is under way, then the peer or the error and its time.
type Dialled = Arc<tokio::sync::OnceCell<Result<Peer, (Error, Instant)>>>;

/// Must be made and used inside a tokio runtime.
#[derive(Clone)]
pub struct Node {
    endpoint: Endpoint,
    dialled: Arc<Mutex<HashMap<SocketAddr, Dialled>>>,
}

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

    /// Accepts connections and serves each, for as long as the runtime lives.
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

    /// Like [`Node::connect`], but reuses an open connection, and repeats a recent error at once.
    pub async fn peer_at(&self, address: SocketAddr) -> Result<Peer, Error> {
        let dialled = {
            let mut all = self.dialled.lock();
            all.retain(|_, dialled| match dialled.get() {
                Some(Ok(peer)) => peer.0.close_reason().is_none(),
                Some(Err((_, failed))) => failed.elapsed() < REDIAL_AFTER,
                None => true,
            });
            all.entry(address).or_default().clone()
        };
        let connect = async || self.connect(address).await.map_err(|error| (error, Instant::now()));
        dialled.get_or_init(connect).await.clone().map_err(|(error, _)| error)
    }

    /// Closes every connection, and waits briefly so that the peers hear of it.
    pub async fn close(&self) {
        self.endpoint.close(VarInt::from_u32(0), b"");
        let _ = tokio::time::timeout(Duration::from_millis(20), self.endpoint.wait_idle()).await;
    }
}

impl Peer {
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
            (Opening::Fetch(request), _) => fetch::answer(request, provider, outgoing).await?,
            (Opening::Join, Some(on_join)) => on_join(Link::new(self.clone(), outgoing, incoming)),
            (Opening::Join, None) => {
                let reason = "that address is a worker's, not the coordinator's";
                return Err(Error::Protocol(reason.to_owned()));
            }
        }
        Ok(())
    }
}
