//! Outbound wasi:http, to granted hosts only.
//!
//! The host never follows a redirect. A guest that does makes a new request, which is checked.

use std::error::Error as _;
use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body::{Body, Frame};
use http_body_util::BodyExt;
use reqwest::{Client, Url};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Sleep, sleep, timeout};
use tracing::Level;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpHooks};

use crate::hosts::Hosts;
use crate::log::Log;

/// More requests than this wait their turn, so that one instance cannot use up the descriptors.
const MAX_OPEN_REQUESTS: usize = 128;

type Pending<T> = Box<dyn Future<Output = Result<T, Error>> + Send>;

pub(crate) struct Outbound {
    hosts: Hosts,
    log: Arc<Log>,
    open_requests: Arc<Semaphore>,
    reported_denial: bool,
}

impl Outbound {
    pub fn new(hosts: Hosts, log: Arc<Log>) -> Self {
        let open_requests = Arc::new(Semaphore::new(MAX_OPEN_REQUESTS));
        Self { hosts, log, open_requests, reported_denial: false }
    }

    fn permitted_url(&mut self, uri: &http::Uri) -> Result<Url, Error> {
        let url = Url::parse(&uri.to_string()).map_err(|_| Error::HttpRequestUriInvalid)?;
        if self.hosts.allow(&url) {
            return Ok(url);
        }
        if !std::mem::replace(&mut self.reported_denial, true) {
            let (host, port) = (url.host_str(), url.port_or_known_default());
            let target = format!("{}:{}", host.unwrap_or_default(), port.unwrap_or_default());
            let message = format!("a request was denied; to allow it, add \"{target}\" to `hosts`");
            // The request is denied whether or not the log has room for the warning.
            let _ = self.log.write(Level::WARN, &message);
        }
        Err(Error::HttpRequestDenied)
    }
}

impl WasiHttpHooks for Outbound {
    /// The client sets `Host` itself, from the URL that was checked against the grants.
    fn set_host_header(&mut self) -> bool {
        false
    }

    fn send_request(
        &mut self,
        request: Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Pending<()>,
    ) -> Pending<(Response<WasiBody>, Pending<()>)> {
        let url = self.permitted_url(request.uri());
        let open_requests = self.open_requests.clone();
        Box::new(async move {
            let url = url?;
            let permit = open_requests.acquire_owned().await;
            let permit = permit.map_err(|_| Error::ConnectionLimitReached)?;
            let response = send(url, request, options.unwrap_or_default(), permit).await?;
            // The client drives the connection itself.
            Ok((response, Box::new(async { Ok(()) }) as Pending<()>))
        })
    }
}

async fn send(
    url: Url,
    request: Request<WasiBody>,
    options: RequestOptions,
    permit: OwnedSemaphorePermit,
) -> Result<Response<WasiBody>, Error> {
    let (head, body) = request.into_parts();
    let mut request = client(&url)?.request(head.method, url).headers(head.headers);
    if !body.is_end_stream() {
        request = request.body(reqwest::Body::wrap_stream(body.into_data_stream()));
    }
    // A shared client has no connect time-out for a single request, so the two limits are added.
    let patience = options.first_byte_timeout.unwrap_or(Duration::MAX);
    let patience = patience.saturating_add(options.connect_timeout.unwrap_or_default());
    let response = timeout(patience, request.send()).await;
    let response = response.map_err(|_| Error::ConnectionReadTimeout)?.map_err(error_code)?;
    let silence = options.between_bytes_timeout.map(|limit| (limit, Box::pin(sleep(limit))));
    Ok(Response::from(response).map(|body| Reply { body, silence, _permit: permit }.boxed_unsync()))
}

/// Shared by all instances, so that connections are reused.
fn client(url: &Url) -> Result<&'static Client, Error> {
    static CLIENTS: [OnceLock<reqwest::Result<Client>>; 2] = [OnceLock::new(), OnceLock::new()];
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_local = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let client = CLIENTS[usize::from(is_local)].get_or_init(|| {
        // This fails only if a provider is installed already.
        #[allow(deprecated, reason = "the alternative, aws-lc, is a long C build")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let builder = || {
            let builder = Client::builder().redirect(reqwest::redirect::Policy::none());
            // Through a proxy, a loopback address would mean the proxy's machine, not this one.
            if is_local { builder.no_proxy() } else { builder }
        };
        // A system without certificate roots can still speak plain HTTP.
        builder().build().or_else(|_| builder().tls_certs_only([]).build())
    });
    client.as_ref().map_err(|error| Error::InternalError(Some(error.to_string())))
}

fn error_code(error: reqwest::Error) -> Error {
    let mut source = error.source();
    let mut detail = String::new();
    while let Some(cause) = source {
        source = cause.source();
        detail = cause.to_string();
        if detail.starts_with("dns error") {
            return Error::DnsError { rcode: source.map(ToString::to_string), info_code: None };
        }
        match cause.downcast_ref() {
            Some(rustls::Error::InvalidCertificate(_)) => return Error::TlsCertificateError,
            Some(_) => return Error::TlsProtocolError,
            None => {}
        }
        if let Some(io) = cause.downcast_ref::<io::Error>() {
            match io.kind() {
                io::ErrorKind::ConnectionRefused => return Error::ConnectionRefused,
                io::ErrorKind::TimedOut => return Error::ConnectionTimeout,
                // `source` would skip the error that this one wraps.
                _ => source = io.get_ref().map(|inner| inner as _),
            }
        }
    }
    if error.is_connect() {
        Error::DestinationUnavailable
    } else if error.is_request() {
        Error::ConnectionTerminated
    } else {
        Error::InternalError(Some(detail))
    }
}

/// A response body. Its request counts towards [`MAX_OPEN_REQUESTS`] until the guest drops it.
struct Reply {
    body: reqwest::Body,
    silence: Option<(Duration, Pin<Box<Sleep>>)>,
    _permit: OwnedSemaphorePermit,
}

impl Body for Reply {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let frame = Pin::new(&mut self.body).poll_frame(context);
        if let Some((limit, timer)) = &mut self.silence {
            if frame.is_pending() {
                ready!(timer.as_mut().poll(context));
                return Poll::Ready(Some(Err(Error::ConnectionReadTimeout)));
            } else if let Some(at) = tokio::time::Instant::now().checked_add(*limit) {
                timer.as_mut().reset(at);
            }
        }
        frame.map_err(|_| Error::HttpResponseIncomplete)
    }
}
