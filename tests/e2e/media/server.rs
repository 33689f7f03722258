//! A loopback server that speaks OpenAI's chat completions protocol, with scripted answers.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use serde_json::{Value, json};

#[derive(Clone)]
pub struct Request {
    pub authorization: Option<String>,
    pub body: Value,
    pub arrived: Instant,
}

impl Request {
    /// The parts of the user's message.
    pub fn parts(&self) -> &[Value] {
        self.body["messages"].as_array().unwrap().last().unwrap()["content"].as_array().unwrap()
    }

    /// Each image's media type and file.
    pub fn images(&self) -> Vec<(&str, Vec<u8>)> {
        let urls = self.parts().iter().filter_map(|part| part["image_url"]["url"].as_str());
        let urls =
            urls.map(|url| url.strip_prefix("data:").unwrap().split_once(";base64,").unwrap());
        urls.map(|(kind, text)| (kind, from_base64(text))).collect()
    }
}

fn from_base64(text: &str) -> Vec<u8> {
    const DIGITS: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let bytes = |group: &[u8]| {
        let digits = group.iter().map(|&digit| DIGITS.find(char::from(digit)).unwrap() as u32);
        let bits = digits.fold(0, |bits, digit| bits << 6 | digit) << (6 * (4 - group.len()));
        bits.to_be_bytes()[1..group.len()].to_vec()
    };
    text.trim_end_matches('=').as_bytes().chunks(4).flat_map(bytes).collect()
}

pub struct Reply {
    status: u16,
    headers: String,
    body: String,
    /// The connection closes halfway through the body.
    cut_off: bool,
}

impl Reply {
    pub fn raw(status: u16, body: impl ToString) -> Self {
        Self { status, headers: String::new(), body: body.to_string(), cut_off: false }
    }

    pub fn finished(text: &str, finish_reason: &str) -> Self {
        Self::message(json!({"role": "assistant", "content": text, "refusal": null}), finish_reason)
    }

    pub fn message(message: Value, finish_reason: &str) -> Self {
        let choice = json!({"index": 0, "message": message, "finish_reason": finish_reason});
        Self::raw(
            200,
            json!({"id": "chatcmpl-1", "object": "chat.completion", "choices": [choice]}),
        )
    }

    pub fn text(text: &str) -> Self {
        Self::finished(text, "stop")
    }

    pub fn error(status: u16, code: &str, message: &str) -> Self {
        Self::raw(status, json!({"error": {"message": message, "type": code, "code": code}}))
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self { headers: format!("{}{name}: {value}\r\n", self.headers), ..self }
    }

    pub fn cut_off(self) -> Self {
        Self { cut_off: true, ..self }
    }
}

type Script = dyn Fn(usize, &Request) -> Reply + Send + Sync;

struct State {
    models: &'static [&'static str],
    script: Box<Script>,
    requests: Mutex<Vec<Request>>,
    stopped: AtomicBool,
}

pub struct Server {
    address: SocketAddr,
    state: Arc<State>,
}

impl Server {
    /// `script` answers each completion request, and is told how many came before it.
    pub fn start(script: impl Fn(usize, &Request) -> Reply + Send + Sync + 'static) -> Self {
        Self::serving(&["reader-7b"], script)
    }

    pub fn serving(
        models: &'static [&'static str],
        script: impl Fn(usize, &Request) -> Reply + Send + Sync + 'static,
    ) -> Self {
        Self::on(TcpListener::bind("127.0.0.1:0").unwrap(), models, script)
    }

    fn on(
        listener: TcpListener,
        models: &'static [&'static str],
        script: impl Fn(usize, &Request) -> Reply + Send + Sync + 'static,
    ) -> Self {
        let (script, requests, stopped) = (Box::new(script), Mutex::default(), false.into());
        let state = Arc::new(State { models, script, requests, stopped });
        let server = Self { address: listener.local_addr().unwrap(), state: state.clone() };
        thread::spawn(move || {
            for stream in listener.incoming().take_while(|_| !state.stopped.load(Ordering::SeqCst))
            {
                let state = state.clone();
                thread::spawn(move || state.serve(stream?));
            }
        });
        server
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The completion requests so far.
    pub fn requests(&self) -> Vec<Request> {
        self.state.requests.lock().unwrap().clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.state.stopped.store(true, Ordering::SeqCst);
        TcpStream::connect(self.address).ok();
    }
}

/// A port that no other test can take, and that refuses connections while no server is on it.
pub struct Port {
    pub address: SocketAddr,
    /// An accepted connection keeps its listener's port in use, yet lets a new listener bind it.
    _ends: [TcpStream; 2],
}

impl Port {
    pub fn reserve() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let near = TcpStream::connect(address).unwrap();
        Self { address, _ends: [near, listener.accept().unwrap().0] }
    }

    pub fn serve(
        &self,
        script: impl Fn(usize, &Request) -> Reply + Send + Sync + 'static,
    ) -> Server {
        Server::on(TcpListener::bind(self.address).unwrap(), &["reader-7b"], script)
    }
}

impl State {
    fn serve(&self, mut stream: TcpStream) -> std::io::Result<()> {
        let mut reader = BufReader::new(&stream);
        let lines = reader.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let header = |name: &str| {
            let mut fields = head.iter().filter_map(|line| line.split_once(": "));
            fields.find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
        };
        let mut body = vec![0; header("content-length").map_or(0, |size| size.parse().unwrap())];
        reader.read_exact(&mut body)?;

        let reply = match head.first().map(String::as_str) {
            Some("GET /v1/models HTTP/1.1") => {
                let listed = self.models.iter().map(|id| json!({"id": id, "object": "model"}));
                Reply::raw(200, json!({"object": "list", "data": Vec::from_iter(listed)}))
            }
            Some("POST /v1/chat/completions HTTP/1.1") => {
                assert_eq!(header("content-type"), Some("application/json"));
                self.complete(Request {
                    authorization: header("authorization").map(str::to_owned),
                    body: serde_json::from_slice(&body).unwrap(),
                    arrived: Instant::now(),
                })
            }
            _ => Reply::raw(404, json!({"detail": "Not Found"})),
        };
        let Reply { status, headers, body, cut_off } = reply;
        let length = body.len();
        write!(
            stream,
            "HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {length}\r\n{headers}\r\n"
        )?;
        stream.write_all(&body.as_bytes()[..if cut_off { length / 2 } else { length }])
    }

    fn complete(&self, request: Request) -> Reply {
        let mut requests = self.requests.lock().unwrap();
        let earlier = requests.len();
        requests.push(request.clone());
        drop(requests);
        match request.body["model"].as_str() {
            Some(model) if self.models.contains(&model) => (self.script)(earlier, &request),
            model => Reply::error(404, "model_not_found", &format!("There is no model {model:?}.")),
        }
    }
}
