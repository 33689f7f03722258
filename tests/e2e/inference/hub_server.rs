//! A hub on loopback with one file, which it hands to a second server as the real one does.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use sha2::{Digest, Sha256};

pub const COMMIT: &str = "c0ffee0123456789c0ffee0123456789c0ffee01";

#[derive(Debug, Clone)]
pub struct Request {
    pub line: String,
    pub headers: BTreeMap<String, String>,
}

#[derive(Default)]
pub struct State {
    pub file: Vec<u8>,
    /// Sent by the storage in place of the file.
    pub substitute: Option<Vec<u8>>,
    /// The storage hangs up on reaching this offset.
    pub breaks_at: Option<usize>,
    /// The storage hangs up after this many bytes of each reply.
    pub breaks_after: Option<usize>,
    pub ignores_ranges: bool,
    pub delay: Duration,
    /// The statuses of the hub's next answers, last first.
    pub refusals: Vec<u16>,
    /// Header lines for those answers.
    pub refusal_headers: &'static str,
    pub hub_requests: Vec<Request>,
    pub storage_requests: Vec<Request>,
}

pub struct HubServer {
    pub endpoint: String,
    state: Arc<Mutex<State>>,
}

impl HubServer {
    pub fn start(file: Vec<u8>) -> Self {
        let state = Arc::new(Mutex::new(State { file, ..State::default() }));
        let storage = serve(&state, answer_as_storage);
        let endpoint = serve(&state, move |state, request| answer_as_hub(state, request, &storage));
        Self { endpoint, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

pub fn sha256(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

fn serve(
    state: &Arc<Mutex<State>>,
    answer: impl Fn(&mut State, Request) -> Vec<u8> + Send + 'static,
) -> String {
    let (listener, state) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::clone(state));
    let address = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let request = read_request(&stream);
            let reply = answer(&mut state.lock().unwrap(), request);
            let _ = stream.write_all(&reply);
        }
    });
    address
}

fn read_request(stream: &TcpStream) -> Request {
    let mut lines =
        BufReader::new(stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let line = lines.next().unwrap_or_default();
    let header = |line: String| {
        line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.into()))
    };
    Request { line, headers: lines.filter_map(header).collect() }
}

fn head(status: u16, length: usize, headers: &str) -> Vec<u8> {
    format!("HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {length}\r\n{headers}\r\n")
        .into()
}

fn answer_as_hub(state: &mut State, request: Request, storage: &str) -> Vec<u8> {
    let is_known = ["main", COMMIT].iter().any(|revision| {
        request.line.contains(&format!(" /example/doubler/resolve/{revision}/onnx/model.onnx "))
    });
    state.hub_requests.push(request);
    if let Some(status) = state.refusals.pop().or((!is_known).then_some(404)) {
        return head(status, 0, state.refusal_headers);
    }
    let (etag, size) = (sha256(&state.file), state.file.len());
    let headers = format!(
        "location: {storage}/blob\r\nx-repo-commit: {COMMIT}\r\nx-linked-etag: \"{etag}\"\r\nx-linked-size: {size}\r\n"
    );
    head(302, 0, &headers)
}

fn answer_as_storage(state: &mut State, request: Request) -> Vec<u8> {
    std::thread::sleep(state.delay);
    let range = request.headers.get("range").filter(|_| !state.ignores_ranges);
    let start = range.map_or(0, |range| {
        range.trim_start_matches("bytes=").trim_end_matches('-').parse().unwrap()
    });
    state.storage_requests.push(request);
    let file = state.substitute.as_ref().unwrap_or(&state.file);
    let size = file.len();
    let mut reply = match start {
        0 => head(200, size, ""),
        _ => head(
            206,
            size - start,
            &format!("content-range: bytes {start}-{}/{size}\r\n", size - 1),
        ),
    };
    let end = state.breaks_at.or(state.breaks_after.map(|count| start + count)).unwrap_or(size);
    reply.extend(&file[start..end.min(size)]);
    reply
}
