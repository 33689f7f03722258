//! The HTTP side of a download: a HEAD for the file's identity, then GETs that resume on failure.

mod rate_limit;

use std::error::Error;
use std::fs::File;
use std::io::{Read, Write};
use std::time::{Duration, Instant, SystemTime};

use reqwest::blocking::{Client, Response};
use reqwest::header::{ACCEPT_ENCODING, CONTENT_RANGE, RANGE};
use reqwest::{Method, StatusCode, Url, redirect};

use super::{Hub, HubFile, OR_A_FOLDER, token};
use crate::digest::{self, is_hex};
use crate::{ByteSize, Unavailable};
use rate_limit::{Patience, asked_wait};

const MAX_REDIRECTS: usize = 10;
/// The download gives up after this many attempts in a row that bring no new bytes.
const MAX_FRUITLESS_ATTEMPTS: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

/// The hub's description of a file. `commit` and `etag` are hexadecimal, and so safe in a path.
pub(super) struct Remote {
    pub commit: String,
    pub etag: String,
    pub size_bytes: Option<u64>,
}

pub(super) struct Transfer<'a> {
    client: Client,
    url: Url,
    token: Option<String>,
    file: &'a HubFile<'a>,
    quiet: bool,
}

enum Fault {
    Transient(String),
    /// The hub wants fewer requests, and may have said how long to wait.
    RateLimited(Option<Duration>),
    Permanent(Unavailable),
}

impl<'a> Transfer<'a> {
    pub fn new(hub: &Hub, file: &'a HubFile<'a>) -> Result<Self, Unavailable> {
        let not_a_url = || Unavailable::new("HF_ENDPOINT is not an http or https URL");
        let mut url = Url::parse(&hub.endpoint).map_err(|_| not_a_url())?;
        url.path_segments_mut()
            .map_err(|()| not_a_url())?
            .pop_if_empty()
            .extend(file.repo.split('/'))
            .extend(["resolve", file.revision])
            .extend(file.name.split('/'));
        // This fails only if a provider is installed already.
        #[allow(deprecated, reason = "ring builds without a C++ toolchain")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let client = Client::builder()
            .user_agent(concat!("rayorch-host/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .timeout(hub.timeout)
            .build()
            .map_err(|error| Unavailable::new(causes(&error)))?;
        Ok(Self { client, url, token: token(), file, quiet: hub.quiet })
    }

    pub fn describe(&self) -> Result<Remote, Unavailable> {
        let response = with_retries(|| (self.send(Method::HEAD, 0), 0))?;
        let header = |name| header(&response, name);
        let pinned = Some(self.file.revision).filter(|revision| is_hex(revision, 40));
        let commit = pinned
            .or(header("x-repo-commit"))
            .filter(|commit| is_hex(commit, 40))
            .ok_or_else(|| {
                Unavailable::new("the server does not say which commit that is")
                    .help("set `revision` to a full commit hash")
            })?;
        let etag = header("x-linked-etag").or(header("etag")).unwrap_or_default();
        let etag = match etag.trim_start_matches("W/").trim_matches('"') {
            etag if is_hex(etag, 40) || is_hex(etag, 64) => etag.to_owned(),
            // Some mirrors tag files in their own way.
            _ => digest::of_bytes(format!("{commit}/{}", self.file.name))[..40].to_owned(),
        };
        let own_length = header("content-length").filter(|_| response.status().is_success());
        let size_bytes = header("x-linked-size").or(own_length).and_then(|size| size.parse().ok());
        Ok(Remote { commit: commit.to_owned(), etag, size_bytes })
    }

    /// Downloads the bytes that `saved` still lacks, and appends them.
    pub fn complete(&self, remote: &Remote, saved: &mut File) -> Result<(), Unavailable> {
        with_retries(|| (self.resume(remote.size_bytes, saved), length(saved)))
    }

    fn resume(&self, size_bytes: Option<u64>, saved: &mut File) -> Result<(), Fault> {
        let unwritable =
            |error| Fault::Permanent(Unavailable::new(format!("cannot save it: {error}")));
        let mut done = length(saved);
        if Some(done) == size_bytes {
            return Ok(());
        }
        let offset = if size_bytes.is_some_and(|size| done < size) { done } else { 0 };
        let mut response = self.send(Method::GET, offset)?;
        let range = header(&response, CONTENT_RANGE.as_str()).unwrap_or_default();
        if !range.starts_with(&format!("bytes {done}-")) {
            saved.set_len(0).map_err(unwritable)?;
            done = 0;
        }
        let (mut buffer, mut reported) = (vec![0; 256 << 10], None::<Instant>);
        loop {
            if reported.is_none_or(|time| time.elapsed() >= PROGRESS_INTERVAL) {
                self.report(done, size_bytes);
                reported = Some(Instant::now());
            }
            let count =
                response.read(&mut buffer).map_err(|error| Fault::Transient(causes(&error)))?;
            done += count as u64;
            match size_bytes {
                Some(size) if done > size || (count == 0 && done < size) => {
                    return Err(Fault::Transient(format!("got {done} bytes instead of {size}")));
                }
                _ if count == 0 => return Ok(()),
                _ => saved.write_all(&buffer[..count]).map_err(unwritable)?,
            }
        }
    }

    fn report(&self, done: u64, size_bytes: Option<u64>) {
        if !self.quiet {
            let total =
                size_bytes.map(|size| format!(" of {}", ByteSize(size))).unwrap_or_default();
            let HubFile { repo, name, .. } = self.file;
            tracing::info!("downloading {repo}/{name}: {}{total}", ByteSize(done));
        }
    }

    /// Follows redirects, and sends the token only to the hub itself.
    fn send(&self, method: Method, offset: u64) -> Result<Response, Fault> {
        let mut url = self.url.clone();
        for _ in 0..MAX_REDIRECTS {
            let mut request = self
                .client
                .request(method.clone(), url.clone())
                .header(ACCEPT_ENCODING, "identity");
            if let Some(token) = self.token.as_ref().filter(|_| url.origin() == self.url.origin()) {
                request = request.bearer_auth(token);
            }
            if offset > 0 {
                request = request.header(RANGE, format!("bytes={offset}-"));
            }
            let response =
                request.send().map_err(|error| Fault::Transient(causes(&error.without_url())))?;
            let status = response.status();
            // The hub describes a large file in its redirect to the storage.
            let is_described =
                method == Method::HEAD && header(&response, "x-linked-size").is_some();
            match header(&response, "location").and_then(|location| url.join(location).ok()) {
                Some(_) if status.is_redirection() && is_described => return Ok(response),
                Some(next) if status.is_redirection() => url = next,
                _ if status.is_success() => return Ok(response),
                _ if status == StatusCode::TOO_MANY_REQUESTS => {
                    let asked = asked_wait(response.headers(), SystemTime::now());
                    return Err(Fault::RateLimited(asked));
                }
                _ => return Err(refusal(status)),
            }
        }
        Err(Fault::Permanent(Unavailable::new("too many redirects")))
    }
}

fn refusal(status: StatusCode) -> Fault {
    let problem = format!("the hub answered {status}");
    let advice = match status.as_u16() {
        408 | 500.. => return Fault::Transient(problem),
        401 | 403 => "check `hub`, set HF_TOKEN if the repository is private or gated",
        _ => "check `hub`, `revision`, `file` and `assets`",
    };
    Fault::Permanent(Unavailable::new(problem).help(format!("{advice}, {OR_A_FOLDER}")))
}

/// Retries transient faults with backoff. `attempt` also returns the number of bytes saved so far.
fn with_retries<T>(mut attempt: impl FnMut() -> (Result<T, Fault>, u64)) -> Result<T, Unavailable> {
    let (mut furthest, mut fruitless, mut patience) = (0, 0, Patience::default());
    loop {
        let (problem, reached) = match attempt() {
            (Ok(value), _) => return Ok(value),
            (Err(Fault::Permanent(error)), _) => return Err(error),
            (Err(Fault::RateLimited(asked)), _) => {
                wait_out_rate_limit(asked, &mut patience)?;
                continue;
            }
            (Err(Fault::Transient(problem)), reached) => (problem, reached),
        };
        fruitless = if reached > furthest { 0 } else { fruitless + 1 };
        furthest = furthest.max(reached);
        if fruitless == MAX_FRUITLESS_ATTEMPTS {
            return Err(Unavailable::new(problem).help(format!(
                "check the network and HF_ENDPOINT and run again to resume, {OR_A_FOLDER}"
            )));
        }
        std::thread::sleep(FIRST_PAUSE * (1 << fruitless.saturating_sub(1)));
    }
}

fn wait_out_rate_limit(
    asked: Option<Duration>,
    patience: &mut Patience,
) -> Result<(), Unavailable> {
    let problem = format!("the hub answered {}", StatusCode::TOO_MANY_REQUESTS);
    let Some(pause) = patience.next_pause(asked) else {
        let until = asked.map(|wait| format!(", and asks to wait {} s", wait.as_secs()));
        return Err(Unavailable::new(problem + &until.unwrap_or_default())
            .help(format!("run again later, set HF_TOKEN for a higher limit, {OR_A_FOLDER}")));
    };
    tracing::warn!("{problem}; trying again in {} s", pause.as_secs());
    std::thread::sleep(pause);
    Ok(())
}

fn header<'r>(response: &'r Response, name: &str) -> Option<&'r str> {
    response.headers().get(name)?.to_str().ok()
}

fn length(file: &File) -> u64 {
    file.metadata().map_or(0, |metadata| metadata.len())
}

fn causes(error: &(dyn Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
