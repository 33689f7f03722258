use std::time::Duration;

use rayorch_sdk::{Context, Result, Value, bail};
use serde_json::{Map, Value as Json};

pub const COMPLETIONS: &str = "/chat/completions";

rayorch_chat::config! {
    pub struct Config {
        /// One URL, or a list of servers that have the same model.
        url: Value = Value::Text("http://localhost:8000/v1".to_owned()),
        /// The model's name. If it is not set, each server is asked for its only model.
        pub model: Option<String> = None,
        /// The environment variable that holds the API key.
        pub key_env: String = "OPENAI_API_KEY".to_owned(),
        /// More fields for the request.
        pub extra: Map<String, Json> = Map::new(),
        reply_seconds: u32 = 600,
        busy_seconds: u32 = 600,
        down_seconds: Option<u32> = None,
    }
}

impl Config {
    pub fn check(&self) -> Result<()> {
        self.chat.check()?;
        if self.reply_seconds == 0 {
            bail!("`reply_seconds` must be above 0");
        }
        match ["model", "messages", "stream"].iter().find(|key| self.extra.contains_key(**key)) {
            Some(key) => bail!("`extra` cannot set `{key}`"),
            None => Ok(()),
        }
    }

    /// The base URL of each server, without a final slash.
    pub fn urls(&self) -> Result<Vec<String>> {
        let urls = match &self.url {
            Value::List(urls) if urls.is_empty() => bail!("`url` must name a server"),
            Value::List(urls) => urls,
            url => std::slice::from_ref(url),
        };
        let base = |url: &Value| base_url(url.as_str().context("`url` must be text or a list")?);
        urls.iter().map(base).collect()
    }

    /// The longest wait for one reply.
    pub fn reply_time(&self) -> Duration {
        Duration::from_secs(self.reply_seconds.into())
    }

    /// The longest that one request waits, in total, for a server that says it is busy.
    pub fn busy_time(&self) -> Duration {
        Duration::from_secs(self.busy_seconds.into())
    }

    /// The longest wait while every server is down.
    pub fn down_time(&self) -> Duration {
        Duration::from_secs(self.down_seconds.unwrap_or(self.busy_seconds).into())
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
