//! Where the live page listens, and the names that it answers to.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};

#[derive(Debug, thiserror::Error)]
#[error("{0}; write a port such as 8080, or HOST:PORT")]
pub struct AddressError(io::Error);

/// Reads `HOST:PORT`, or a port alone for loopback. Port 0 takes any free one.
pub fn parse_address(text: &str) -> Result<SocketAddr, AddressError> {
    if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let first = text.to_socket_addrs().map_err(AddressError)?.min_by_key(SocketAddr::is_ipv6);
    first.ok_or_else(|| AddressError(io::Error::other("the host has no address")))
}

/// Whether a `Host` header is `localhost` or an IP address. This stops DNS rebinding, in which a
/// web site points its own name at loopback so that the browser lets it read our answers.
pub(crate) fn is_local_name(header: &str) -> bool {
    let host = match header.strip_prefix('[') {
        Some(bracketed) => bracketed.split(']').next(),
        None => header.split(':').next(),
    };
    host.is_some_and(|host| {
        host.eq_ignore_ascii_case("localhost") || host.parse::<IpAddr>().is_ok()
    })
}
