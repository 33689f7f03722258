//! Serves the live page and the metrics, on a thread of its own.
//!
//! The run hands over each new summary, and each request is answered from the latest one and from
//! the ledger. No request changes the run. At its end, the run waits briefly for an open page.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::{Condvar, Mutex};
use rayorch_engine::{Error, Ledger, Summary};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, oneshot};

use crate::address::is_local_name;
use crate::{Report, metrics};

/// So that clients cannot use up the file descriptors that the run needs.
const MOST_CONNECTIONS: usize = 64;
/// The longest that a connection, which carries one request, may stay open.
const CONNECTION_TIME: Duration = Duration::from_secs(30);
const REQUEST_TIME: Duration = Duration::from_secs(5);
/// An open page polls each second, so one that is silent for this long has been closed.
const PAGE_SILENCE: Duration = Duration::from_secs(3);

/// Serves `/`, `/report.json` and `/metrics` until it is dropped.
pub struct Server {
    address: SocketAddr,
    shared: Arc<Shared>,
    _serving: oneshot::Sender<()>,
}

struct Shared {
    out: PathBuf,
    /// Cached, since finding it takes network requests when OUT is in an object store.
    ledger_folder: OnceLock<PathBuf>,
    on_loopback: bool,
    state: Mutex<State>,
    end_was_sent: Condvar,
}

#[derive(Default)]
struct State {
    summary: Option<Arc<Summary>>,
    over: bool,
    /// The time of the last poll. Cleared once a page has been sent the final report.
    watched: Option<Instant>,
}

impl Server {
    pub fn start(address: SocketAddr, out: &Path) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = runtime.block_on(TcpListener::bind(address))?;
        let address = listener.local_addr()?;
        let shared = Arc::new(Shared {
            out: out.to_owned(),
            ledger_folder: OnceLock::new(),
            on_loopback: address.ip().is_loopback(),
            state: Mutex::default(),
            end_was_sent: Condvar::new(),
        });
        runtime.spawn(accept(listener, shared.clone()));
        let (serving, dropped) = oneshot::channel();
        let thread = std::thread::Builder::new().name("ui".to_owned());
        thread.spawn(move || runtime.block_on(dropped))?;
        Ok(Self { address, shared, _serving: serving })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn show(&self, summary: &Summary) {
        self.shared.state.lock().summary = Some(Arc::new(summary.clone()));
    }

    /// Gives an open page a moment to fetch the closing summary. With none open, returns at once.
    pub fn finish(self, summary: &Summary) {
        let mut state = self.shared.state.lock();
        (state.summary, state.over) = (Some(Arc::new(summary.clone())), true);
        if let Some(deadline) = state.watched.map(|asked| asked + PAGE_SILENCE) {
            let is_watched = |state: &mut State| state.watched.is_some();
            self.shared.end_was_sent.wait_while_until(&mut state, is_watched, deadline);
        }
    }
}

async fn accept(listener: TcpListener, shared: Arc<Shared>) {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely: trying again at once would only spin.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let shared = shared.clone();
        tokio::spawn(async move {
            let told_of_end = Mutex::new(false);
            let service = service_fn(|request| {
                let response = shared.answer(&request, &mut told_of_end.lock());
                std::future::ready(Ok::<_, Infallible>(response))
            });
            let connection = http1::Builder::new()
                .keep_alive(false)
                .timer(TokioTimer::new())
                .header_read_timeout(REQUEST_TIME)
                .serve_connection(TokioIo::new(stream), service);
            let _ = tokio::time::timeout(CONNECTION_TIME, connection).await;
            if *told_of_end.lock() {
                shared.state.lock().watched = None;
                shared.end_was_sent.notify_all();
            }
            drop(place);
        });
    }
}

impl Shared {
    fn answer<B>(&self, request: &Request<B>, told_of_end: &mut bool) -> Response<String> {
        let host = request.headers().get(header::HOST).and_then(|host| host.to_str().ok());
        if self.on_loopback && !host.is_some_and(is_local_name) {
            return refusal(StatusCode::FORBIDDEN, "ask for localhost or an IP address");
        }
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            return refusal(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD are served");
        }
        let (content_type, body) = match request.uri().path() {
            "/" => ("text/html; charset=utf-8", self.report(told_of_end, Report::html)),
            "/report.json" => ("application/json", self.report(told_of_end, serde_json::to_string)),
            "/metrics" => {
                let summary = self.state.lock().summary.clone().unwrap_or_default();
                ("text/plain; version=0.0.4; charset=utf-8", Ok(metrics::text(&summary)))
            }
            _ => return refusal(StatusCode::NOT_FOUND, "try / or /metrics"),
        };
        match body {
            Ok(body) => response(StatusCode::OK, content_type, body),
            Err(error) => refusal(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
        }
    }

    fn ledger(&self) -> Result<Ledger, Error> {
        let ledger = Ledger::open(self.ledger_folder.get().unwrap_or(&self.out))?;
        self.ledger_folder.get_or_init(|| ledger.folder().to_owned());
        Ok(ledger)
    }

    fn report(
        &self,
        told_of_end: &mut bool,
        render: fn(&Report) -> serde_json::Result<String>,
    ) -> Result<String, Error> {
        // The run takes this lock too, so it is not held while the ledger is read.
        let mut state = self.state.lock();
        (state.watched, *told_of_end) = (Some(Instant::now()), state.over);
        let summary = state.summary.clone();
        drop(state);
        let ledger = summary.as_ref().map(|_| self.ledger()).transpose()?;
        let report = Report::live(&self.out, summary.as_deref().zip(ledger), *told_of_end)?;
        render(&report).map_err(|error| Error::Run(error.to_string()))
    }
}

fn refusal(status: StatusCode, reason: &str) -> Response<String> {
    response(status, "text/plain; charset=utf-8", format!("{reason}\n"))
}

fn response(status: StatusCode, content_type: &'static str, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    for (name, value) in [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::ALLOW, "GET, HEAD"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
