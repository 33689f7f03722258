//! Outbound requests, against servers that each test starts on loopback.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::trial::{Trial, Verdict};

struct Server {
    address: String,
    connections: Arc<AtomicUsize>,
}

impl Server {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let connections = Arc::new(AtomicUsize::new(0));
        let count = connections.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                count.fetch_add(1, Ordering::SeqCst);
                thread::spawn(move || serve(&stream));
            }
        });
        Self { address, connections }
    }

    fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}

/// `/to/URL` redirects, `/silent` and `/stall` stop answering, and any other path gets the
/// request's method, host and length.
fn serve(mut stream: &TcpStream) -> io::Result<()> {
    let mut reader = BufReader::new(stream);
    if !reader.fill_buf()?.first().is_some_and(u8::is_ascii_uppercase) {
        return stream.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n");
    }
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let header = |name| head.iter().find_map(|line| line.strip_prefix(name)).unwrap_or("0");
    let length = header("content-length: ").parse().unwrap();
    let received = io::copy(&mut reader.by_ref().take(length), &mut io::sink())?;
    let [method, path, _] = head[0].split(' ').collect::<Vec<_>>()[..] else { panic!("{head:?}") };

    if let Some(url) = path.strip_prefix("/to/") {
        return write!(
            stream,
            "HTTP/1.1 302 Found\r\nconnection: close\r\nlocation: {url}\r\n\r\n"
        );
    } else if path == "/stall" {
        write!(stream, "HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\nhalf")?;
    } else if path != "/silent" {
        let body = format!("{method} {} {received}", header("host: "));
        return write!(stream, "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{body}");
    }
    io::copy(&mut reader, &mut io::sink()).map(drop)
}

fn run(settings: &str, orders: &[String]) -> Verdict {
    Trial::new(settings, &orders.iter().map(String::as_str).collect::<Vec<_>>()).run()
}

#[test]
fn there_is_no_network_by_default() {
    let server = Server::start();
    let verdict = run("", &[format!("get http://{}/", server.address), "echo".to_owned()]);
    verdict.failed(0, "`hosts`");
    assert_eq!(server.connections(), 0);
    verdict.finished.says(&format!("add \"{}\" to `hosts`", server.address));
}

#[test]
fn a_grant_covers_one_port_even_through_a_redirect() {
    let (server, other) = (Server::start(), Server::start());
    let (granted, denied) = (&server.address, &other.address);
    let orders = [
        format!("get http://{granted}/"),
        format!("post http://{granted}/"),
        format!("get http://{granted}/to/http://{granted}/"),
        format!("get http://{denied}/"),
        format!("get http://{granted}/to/http://{denied}/"),
        format!("get http://{}/", granted.replace("127.0.0.1", "localhost")),
    ];
    let verdict = run(&format!("hosts = ['{granted}']"), &orders);
    verdict.answered(0, &format!("GET {granted} 0"));
    verdict.answered(1, &format!("POST {granted} 3145728"));
    verdict.answered(2, &format!("GET {granted} 0"));
    (3..=5).for_each(|index| verdict.failed(index, "`hosts`"));
    assert_eq!(other.connections(), 0);
}

#[test]
fn a_grant_without_a_port_covers_any_port_but_no_raw_socket() {
    let (server, other) = (Server::start(), Server::start());
    let orders = [
        format!("get http://{}/", server.address),
        format!("tcp {}", other.address),
        format!("udp {}", other.address),
    ];
    let verdict = run("hosts = ['127.0.0.1']", &orders);
    verdict.answered(0, &format!("GET {} 0", server.address));
    (1..=2).for_each(|index| verdict.failed(index, "Permission denied"));
    assert_eq!(other.connections(), 0);
}

#[test]
fn a_server_that_goes_quiet_or_speaks_no_tls_fails_one_input() {
    let Server { address, .. } = Server::start();
    let orders = [
        format!("get http://{address}/"),
        format!("get-hastily http://{address}/silent"),
        format!("get-hastily http://{address}/stall"),
        format!("get https://{address}/"),
    ];
    let verdict = run("hosts = ['127.0.0.1']", &orders);
    verdict.answered(0, &format!("GET {address} 0"));
    verdict.failed(1, "ConnectionReadTimeout");
    verdict.failed(2, "connection read timeout");
    verdict.failed(3, "TlsProtocolError");

    let orders = [format!("get http://{address}/silent"), "echo".to_owned()];
    run("hosts = ['127.0.0.1']\ntimeout = '1s'\nretries = 0", &orders).failed(0, "timed out");
}
