//! Where the live page listens, and the names that it answers to.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;

/// `HOST:PORT`, or a port alone for loopback. Port 0 takes any free one.
#[derive(Clone, Copy, Debug)]
pub struct Address(pub SocketAddr);

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
            return Ok(Self((Ipv4Addr::LOCALHOST, port).into()));
        }
        let wrong = |cause: String| format!("{cause}; write a port such as 8080, or HOST:PORT");
        let found = text.to_socket_addrs().map_err(|error| wrong(error.to_string()))?;
        let first = found.min_by_key(SocketAddr::is_ipv6);
        first.map(Self).ok_or_else(|| wrong("the host has no address".to_owned()))
    }
}

/// Whether a `Host` header is one that no web site could have.
///
/// A site can point its own name at loopback, and a browser would then let it read our answers.
pub(crate) fn is_local_name(header: &str) -> bool {
    let host = match header.strip_prefix('[') {
        Some(bracketed) => bracketed.split(']').next(),
        None => header.split(':').next(),
    };
    host.is_some_and(|host| {
        host.eq_ignore_ascii_case("localhost") || host.parse::<IpAddr>().is_ok()
    })
}
