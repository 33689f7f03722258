//! Orders that reach outside the guest, and work only under a grant.

use std::fs::{self, File};
use std::io;
use std::net::{TcpStream, UdpSocket};
use std::time::Duration;

use rayorch_sdk::http::Request;
use rayorch_sdk::{Result, bail};

/// What was found, or `None` if `verb` is of another kind.
pub fn attempt(verb: &str, target: &str) -> Option<Result<String>> {
    let done = |result: io::Result<()>| result.map(|()| "done".to_owned());
    let found = match verb {
        "read" => fs::read_to_string(target),
        "write" => done(fs::write(target, "written by the guest")),
        "remove" => done(fs::remove_file(target)),
        "hoard" => done((0..100_000).try_for_each(|_| File::open(target).map(std::mem::forget))),
        "env" => Ok(std::env::vars().map(|(name, value)| format!("{name}={value};")).collect()),
        "refuse-with" => Err(io::Error::other(std::env::var(target).unwrap_or_default())),
        "tcp" => done(TcpStream::connect(target).map(drop)),
        "udp" => done(UdpSocket::bind("127.0.0.1:0").and_then(|udp| udp.connect(target))),
        "get" => return Some(fetch(Request::get(target))),
        "get-hastily" => {
            return Some(fetch(Request::get(target).timeout(Duration::from_millis(200))));
        }
        "post" => return Some(fetch(Request::post(target).body(vec![b'x'; 3 << 20]))),
        _ => return None,
    };
    Some(found.map_err(Into::into))
}

/// Follows redirects, as an HTTP library would.
fn fetch(mut request: Request) -> Result<String> {
    for _ in 0..5 {
        let response = request.send()?;
        match response.header("location") {
            Some(location) => request = Request::get(location),
            None => return Ok(response.success()?.text()?.to_owned()),
        }
    }
    bail!("too many redirects")
}
