//! A blocking HTTP client, for the hosts that the pipeline grants.
//!
//! ```no_run
//! # fn main() -> rayorch_sdk::Result<()> {
//! use rayorch_sdk::http::Request;
//!
//! let request = Request::post("http://localhost:8000/score").header("content-type", "text/plain");
//! let score = request.body("some text").send()?.success()?.text()?.to_owned();
//! # Ok(()) }
//! ```

use std::fmt;
use std::time::Duration;

use wasip2::clocks::monotonic_clock;
use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode, Fields, IncomingResponse, Method, OutgoingBody, OutgoingRequest, RequestOptions,
    Scheme,
};
use wasip2::io::poll::poll;
use wasip2::io::streams::{OutputStream, StreamError};

use crate::{Context, Failure, Result, bail};

#[derive(Debug, Clone)]
#[must_use]
pub struct Request {
    method: Method,
    url: String,
    headers: Vec<(String, Vec<u8>)>,
    body: Vec<u8>,
    timeout: Option<Duration>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(String, Vec<u8>)>,
    pub body: Vec<u8>,
}

impl Request {
    pub fn new(method: &str, url: impl Into<String>) -> Self {
        let method = Method::Other(method.to_owned());
        Self { method, url: url.into(), headers: Vec::new(), body: Vec::new(), timeout: None }
    }

    pub fn get(url: impl Into<String>) -> Self {
        Self::new("GET", url)
    }

    pub fn post(url: impl Into<String>) -> Self {
        Self::new("POST", url)
    }

    pub fn header(mut self, name: &str, value: impl Into<Vec<u8>>) -> Self {
        self.headers.push((name.to_owned(), value.into()));
        self
    }

    pub fn body(mut self, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        self
    }

    /// The longest wait for the connection, for the first byte, and between bytes.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Sends the request and returns the response, whatever its status. A network error is an
    /// attempt failure, so the host retries the batch.
    pub fn send(self) -> Result<Response> {
        self.start()?.wait()
    }

    /// Sends the request without waiting for the response, so that several can be in flight.
    pub fn start(self) -> Result<Pending> {
        let (scheme, authority, path) = split(&self.url)?;
        if !cfg!(target_arch = "wasm32") {
            return Err(Failure::attempt("HTTP works only inside rayorch-host"));
        }
        let mut headers = self.headers;
        if !self.body.is_empty() {
            headers.retain(|(name, _)| !name.eq_ignore_ascii_case("content-length"));
            headers.push(("content-length".to_owned(), self.body.len().to_string().into()));
        }
        let request = OutgoingRequest::new(Fields::from_list(&headers).context("bad header")?);
        request
            .set_method(&self.method)
            .and(request.set_scheme(Some(&scheme)))
            .and(request.set_authority(Some(authority)))
            .and(request.set_path_with_query(Some(&path)))
            .ok()
            .context(format_args!("bad method or URL for {authority}"))?;

        let options = RequestOptions::new();
        let timeout = self.timeout.map(nanoseconds);
        options
            .set_connect_timeout(timeout)
            .and(options.set_first_byte_timeout(timeout))
            .and(options.set_between_bytes_timeout(timeout))
            .ok()
            .context("the host does not support HTTP time-outs")?;

        let body = request.body().ok().context("the request has no body")?;
        let response = outgoing_handler::handle(request, Some(options))
            .map_err(|code| Failure::attempt(NetworkError::new(authority, &code)))?;
        // If the body cannot be sent, the response or its error code gives the better reason.
        if body.write().is_ok_and(|stream| write_all(&stream, &self.body).is_ok()) {
            OutgoingBody::finish(body, None).ok();
        }
        Ok(Pending { response, authority: authority.to_owned() })
    }
}

/// A request whose response has not been read yet.
#[derive(Debug)]
pub struct Pending {
    response: outgoing_handler::FutureIncomingResponse,
    authority: String,
}

impl Pending {
    /// Waits for the response. A network error is an attempt failure.
    pub fn wait(self) -> Result<Response> {
        self.try_wait().map_err(|error| Failure::attempt(error.message))
    }

    /// As [`wait`](Self::wait), for a stage that handles network errors itself.
    pub fn try_wait(self) -> Result<Response, NetworkError> {
        let broken = |message| NetworkError { kind: NetworkErrorKind::Broken, message };
        self.response.subscribe().block();
        let response = self.response.get().and_then(Result::ok);
        let response = response.ok_or_else(|| broken("no response".to_owned()))?;
        let response = response.map_err(|code| NetworkError::new(&self.authority, &code))?;
        let (status, headers) = (response.status(), response.headers().entries());
        let body = read_all(&response)
            .map_err(|cause| broken(format!("reading from {}: {cause}", self.authority)))?;
        Ok(Response { status, headers, body })
    }
}

/// Waits until some of `requests` have a response or an error, or until `patience` has passed.
/// Returns the positions of those requests, in rising order. With no requests, it sleeps.
pub fn wait_for_any<'a>(
    requests: impl IntoIterator<Item = &'a Pending>,
    patience: Duration,
) -> Vec<usize> {
    let mut events: Vec<_> = requests.into_iter().map(|it| it.response.subscribe()).collect();
    let count = events.len();
    if count == 0 {
        std::thread::sleep(patience);
        return Vec::new();
    }
    events.push(monotonic_clock::subscribe_duration(nanoseconds(patience)));
    let ready = poll(&Vec::from_iter(&events)).into_iter().map(|position| position as usize);
    let mut ready: Vec<_> = ready.filter(|&position| position < count).collect();
    ready.sort_unstable();
    ready
}

/// Why a request got no whole response.
#[derive(Debug, Clone)]
pub struct NetworkError {
    kind: NetworkErrorKind,
    message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NetworkErrorKind {
    /// The host is not granted, or its certificate is not trusted. Waiting will not help.
    Denied,
    /// No connection was made, so the server never saw the request.
    Unreachable,
    /// The request's [`timeout`](Request::timeout) passed before a response began.
    TimedOut,
    /// The connection ended, or the response was malformed or incomplete.
    Broken,
}

impl NetworkError {
    fn new(authority: &str, code: &ErrorCode) -> Self {
        let kind = match code {
            ErrorCode::HttpRequestDenied
            | ErrorCode::HttpRequestUriInvalid
            | ErrorCode::TlsCertificateError
            | ErrorCode::TlsProtocolError => NetworkErrorKind::Denied,
            ErrorCode::ConnectionRefused
            | ErrorCode::ConnectionTimeout
            | ErrorCode::DestinationUnavailable
            | ErrorCode::DnsError(_) => NetworkErrorKind::Unreachable,
            ErrorCode::ConnectionReadTimeout => NetworkErrorKind::TimedOut,
            _ => NetworkErrorKind::Broken,
        };
        let message = if matches!(code, ErrorCode::HttpRequestDenied) {
            format!("{authority} is not among the stage's `hosts`")
        } else {
            let reason = format!("{code:?}");
            let reason = reason.trim_start_matches("ErrorCode::");
            format!("the request to {authority} failed: {reason}")
        };
        Self { kind, message }
    }

    pub fn kind(&self) -> NetworkErrorKind {
        self.kind
    }
}

impl fmt::Display for NetworkError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for NetworkError {}

impl Response {
    pub fn header(&self, name: &str) -> Option<&str> {
        let (_, value) = self.headers.iter().find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        str::from_utf8(value).ok()
    }

    pub fn text(&self) -> Result<&str> {
        str::from_utf8(&self.body).context("the response is not UTF-8")
    }

    /// Returns the response if its status is 2xx. The statuses 408, 429 and 5xx give an attempt
    /// failure, which the host retries. Any other gives a record failure.
    pub fn success(self) -> Result<Self> {
        let message = || {
            let start = String::from_utf8_lossy(&self.body[..self.body.len().min(200)]);
            format!("HTTP status {}: {}", self.status, start.trim())
        };
        match self.status {
            200..300 => Ok(self),
            408 | 429 | 500.. => Err(Failure::attempt(message())),
            _ => Err(Failure::record(message())),
        }
    }
}

fn split(url: &str) -> Result<(Scheme, &str, String)> {
    let (scheme, rest) = match url.split_once("://") {
        Some(("http", rest)) => (Scheme::Http, rest),
        Some(("https", rest)) => (Scheme::Https, rest),
        _ => bail!("the URL `{url}` must start with http:// or https://"),
    };
    let rest = rest.split_once('#').map_or(rest, |(before, _)| before);
    let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    Ok((scheme, authority, format!("/{}", path.strip_prefix('/').unwrap_or(path))))
}

fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

fn write_all(stream: &OutputStream, mut bytes: &[u8]) -> Result<(), StreamError> {
    let writable = stream.subscribe();
    while !bytes.is_empty() {
        writable.block();
        let room = usize::try_from(stream.check_write()?).unwrap_or(usize::MAX);
        let (now, later) = bytes.split_at(room.min(bytes.len()));
        stream.write(now)?;
        bytes = later;
    }
    stream.blocking_flush()
}

fn read_all(response: &IncomingResponse) -> Result<Vec<u8>> {
    let body = response.consume().ok().context("the body was already read")?;
    let stream = body.stream().ok().context("the body was already read")?;
    let mut bytes = Vec::new();
    loop {
        match stream.blocking_read(1 << 20) {
            Ok(part) => bytes.extend(part),
            Err(StreamError::Closed) => return Ok(bytes),
            Err(StreamError::LastOperationFailed(error)) => {
                return Err(Failure::attempt(error.to_debug_string()));
            }
        }
    }
}
