//! Sorts out what can go wrong with a request, by what the stage should do next.

use std::time::{Duration, SystemTime};

use rayorch_sdk::Failure;
use rayorch_sdk::http::{NetworkError, NetworkErrorKind, Response};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use crate::retry;

/// How much of an error page is quoted.
const QUOTED_CHARS: usize = 300;

pub enum Trouble {
    /// The server has too many requests, and may have said how long to wait.
    Busy(String, Option<Duration>),
    /// The server is starting, stopping or gone. The request is not at fault.
    Down(String, Option<Duration>),
    /// The request was lost on the way, as it is when a server or a proxy's back end stops.
    Lost(String),
    /// The server took the request and failed on it.
    Fault(String),
    /// The prompt and `max_tokens` together exceed the model's length.
    TooLong(Failure),
    /// Neither waiting nor a changed request helps. The failure's kind is *record* if only this
    /// request is at fault, and *group* if the other pages or clips of its input would fare alike.
    Refused(Failure),
}

/// Where the API key comes from, for advice.
pub struct Key<'a> {
    pub variable: &'a str,
    pub is_set: bool,
}

/// Decodes the response from `url`, if it is a success.
pub fn decode<T: DeserializeOwned>(
    url: &str,
    key: &Key<'_>,
    outcome: Result<Response, NetworkError>,
) -> Result<T, Trouble> {
    let response = outcome.map_err(|error| {
        let cause = format!("no reply from {url}: {error}");
        match error.kind() {
            NetworkErrorKind::Denied => Trouble::Refused(Failure::attempt(cause)),
            NetworkErrorKind::Unreachable => Trouble::Down(error.to_string(), None),
            _ => Trouble::Lost(cause),
        }
    })?;
    if !(200..300).contains(&response.status) {
        return Err(of_status(url, key, &response));
    }
    serde_json::from_slice(&response.body).map_err(|error| {
        let quoted = quote(&response);
        Trouble::Fault(format!("{url} gave no OpenAI-compatible reply ({error}): {quoted}"))
    })
}

fn of_status(url: &str, key: &Key<'_>, response: &Response) -> Trouble {
    let (quoted, variable) = (quote(response), key.variable);
    let message = format!("{url}: {quoted}");
    let advised = |advice: &str| Trouble::Refused(Failure::group(format!("{message}; {advice}")));
    let wait = response.header("retry-after");
    let wait = wait.and_then(|header| retry::retry_after(header, SystemTime::now()));
    let body = String::from_utf8_lossy(&response.body);
    match response.status {
        400 | 422 if is_about_length(&body) => Trouble::TooLong(Failure::record(message)),
        401 | 403 if key.is_set => advised(&format!("check the key in ${variable}")),
        401 | 403 => {
            advised(&format!("put the key in ${variable}, which the stage's `env` must list"))
        }
        404 | 405 => advised("check `url` and `model` in the stage's config"),
        300..=399 => {
            let target = response.header("location").unwrap_or("another address");
            advised(&format!("redirects are not followed, so set `url` to match {target}"))
        }
        // OpenAI also answers 429 to an account without credit, which waiting does not mend.
        429 if !body.contains("insufficient_quota") => Trouble::Busy(quoted, wait),
        402 | 429 => Trouble::Refused(Failure::group(message)),
        503 => Trouble::Down(quoted, wait),
        502 | 504 => Trouble::Lost(message),
        408 | 500.. => Trouble::Fault(message),
        _ => Trouble::Refused(Failure::record(message)),
    }
}

/// The protocol has no code for this error, so it is known by its wording.
fn is_about_length(body: &str) -> bool {
    let has = |phrases: &[&str]| phrases.iter().any(|phrase| body.contains(phrase));
    has(&["context length", "context_length", "max_model_len"])
        || has(&["max_tokens", "max_completion_tokens", "max_new_tokens"])
            && has(&["too large", "must be <=", "less than", "exceed"])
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
