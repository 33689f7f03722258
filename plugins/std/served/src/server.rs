//! Talks HTTP to the model server: finds the model's name, posts requests, and waits while the
//! server is busy.
//!
//! Waiting happens here and uses none of the stage's `retries`. Any other error becomes one of the
//! SDK's three kinds of failure: *attempt* if a retry may help, *record* if only this request is at
//! fault, and *group* if the other pages or clips of the same input would fail in the same way.

use std::time::{Duration, SystemTime};
use std::{env, thread};

use rayorch_sdk::http::{Request, Response};
use rayorch_sdk::{Context, Failure, Result, bail, log};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use crate::config::Config;
use crate::reply::Completion;
use crate::retry;

const COMPLETIONS: &str = "/chat/completions";
/// How much of an error page is quoted.
const QUOTED_CHARS: usize = 300;

pub struct Server {
    /// Without a final slash.
    base: String,
    model: Option<String>,
    key_env: String,
    key: Option<String>,
    reply_time: Duration,
    busy_time: Duration,
}

impl Server {
    pub fn new(config: &Config) -> Result<Self> {
        let key = env::var(&config.key_env).ok().map(|key| key.trim().to_owned());
        Ok(Self {
            base: base_url(&config.url)?,
            model: config.model.clone(),
            key_env: config.key_env.clone(),
            key: key.filter(|key| !key.is_empty()),
            reply_time: Duration::from_secs(config.reply_seconds.into()),
            busy_time: Duration::from_secs(config.busy_seconds.into()),
        })
    }

    /// The configured model, or else the only one that the server lists.
    pub fn model(&mut self) -> Result<&str> {
        #[derive(Deserialize)]
        struct Listing {
            data: Vec<Listed>,
        }
        #[derive(Deserialize)]
        struct Listed {
            id: String,
        }

        if self.model.is_none() {
            let listing: Listing = self.exchange("/models", Request::get)?;
            let mut names: Vec<_> = listing.data.into_iter().map(|model| model.id).collect();
            if names.len() != 1 {
                let (base, count) = (&self.base, names.len());
                names.truncate(10);
                return Err(Failure::group(format!(
                    "{base} serves {count} models ({}): name one as `model` in the stage's config",
                    names.join(", ")
                )));
            }
            self.model = names.pop();
        }
        self.model.as_deref().context("the server has no model")
    }

    pub fn complete(&self, body: &Json) -> Result<Completion> {
        let body = serde_json::to_vec(body)?;
        let post = |url| Request::post(url).header("content-type", "application/json");
        self.exchange(COMPLETIONS, |url| post(url).body(body.clone()))
    }

    fn exchange<T: DeserializeOwned>(
        &self,
        path: &str,
        request: impl Fn(String) -> Request,
    ) -> Result<T> {
        let url = format!("{}{path}", self.base);
        let (mut waited, mut refusals) = (Duration::ZERO, 0);
        let response = loop {
            let response = self.send(request(url.clone()))?;
            let asked = response.header("retry-after");
            let asked = asked.and_then(|header| retry::retry_after(header, SystemTime::now()));
            if !is_busy(&response, asked.is_some()) {
                break response;
            }
            let wait = retry::wait(asked, refusals);
            waited = waited.saturating_add(wait);
            if waited > self.busy_time {
                return Err(Failure::group(format!(
                    "{url} stays busy for longer than `busy_seconds` ({}); raise that, or lower \
                     `replicas`: {}",
                    self.busy_time.as_secs(),
                    quote(&response)
                )));
            }
            log::debug!("the server is busy; waiting {wait:.1?}");
            thread::sleep(wait);
            refusals += 1;
        };
        if !(200..300).contains(&response.status) {
            return Err(self.refusal(&url, &response));
        }
        serde_json::from_slice(&response.body).map_err(|error| {
            let quoted = quote(&response);
            Failure::attempt(format!("{url} gave no OpenAI-compatible reply ({error}): {quoted}"))
        })
    }

    fn send(&self, mut request: Request) -> Result<Response> {
        if let Some(key) = &self.key {
            request = request.header("authorization", format!("Bearer {key}"));
        }
        let sent = request.timeout(self.reply_time).send();
        sent.context(format_args!("no reply from the model server at {}", self.base))
    }

    /// Turns an error status into a failure, with advice where the config is the likely cause.
    fn refusal(&self, url: &str, response: &Response) -> Failure {
        let (message, key_env) = (format!("{url}: {}", quote(response)), &self.key_env);
        let advised = |advice: &str| Failure::group(format!("{message}; {advice}"));
        match response.status {
            401 | 403 if self.key.is_some() => advised(&format!("check the key in ${key_env}")),
            401 | 403 => {
                advised(&format!("put the key in ${key_env}, which the stage's `env` must list"))
            }
            404 | 405 => advised("check `url` and `model` in the stage's config"),
            300..=399 => {
                let target = response.header("location").unwrap_or("another address");
                advised(&format!("redirects are not followed, so set `url` to match {target}"))
            }
            402 | 429 => Failure::group(message),
            408 | 500.. => Failure::attempt(message),
            _ => Failure::record(message),
        }
    }
}

/// Returns the API's base URL, given a bare host, a base URL or the whole endpoint.
fn base_url(url: &str) -> Result<String> {
    let Some(("http" | "https", rest)) = url.split_once("://") else {
        bail!("`url` must start with http:// or https://, like \"http://localhost:8000/v1\"");
    };
    if rest.is_empty() || rest.starts_with('/') || rest.contains(['@', '?', '#', ' ']) {
        bail!(
            "`url` must be a host and a path, with no password or query; the key goes in `key_env`"
        );
    }
    let url = url.trim_end_matches('/');
    Ok(match url.strip_suffix(COMPLETIONS) {
        Some(base) => base.to_owned(),
        None if rest.trim_end_matches('/').contains('/') => url.to_owned(),
        None => format!("{url}/v1"),
    })
}

fn is_busy(response: &Response, names_a_wait: bool) -> bool {
    match response.status {
        // OpenAI also answers 429 to an account without credit, which waiting does not mend.
        429 => !response.text().is_ok_and(|text| text.contains("insufficient_quota")),
        503 => names_a_wait,
        _ => false,
    }
}

/// Formats the status and the server's error message. Servers put that message in different JSON
/// fields.
fn quote(response: &Response) -> String {
    let body = String::from_utf8_lossy(&response.body);
    let json: Json = serde_json::from_str(&body).unwrap_or_default();
    let places = [&json["error"]["message"], &json["error"], &json["message"], &json["detail"]];
    let words = places.into_iter().find_map(Json::as_str).unwrap_or(&body);
    let words: String = words.trim().chars().take(QUOTED_CHARS).collect();
    format!("HTTP {}: {}", response.status, words.replace(['\r', '\n'], " "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_may_be_pasted_in_any_usual_form() {
        for path in ["", "/", "/v1", "/v1/", "/v1/chat/completions"] {
            assert_eq!(base_url(&format!("http://gpu:8000{path}")).unwrap(), "http://gpu:8000/v1");
        }
        assert_eq!(base_url("https://gpu/api/v2").unwrap(), "https://gpu/api/v2");
        for wrong in ["", "gpu:8000", "ftp://gpu", "http://", "http://me:secret@gpu"] {
            assert!(base_url(wrong).is_err(), "{wrong}");
        }
    }
}
