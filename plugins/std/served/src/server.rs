//! One model server, as one instance sees it: its model, and whether it takes requests now.
//!
//! After any trouble but a refusal, a server gets no requests until it has answered a *check*,
//! which asks for its list of models. That also tells a server that is down from a request that
//! it cannot handle.

use std::env;
use std::time::{Duration, Instant};

use rayorch_sdk::http::{Pending, Request};
use rayorch_sdk::{Context, Failure, Result, log};
use serde::Deserialize;

use crate::config::{COMPLETIONS, Config};
use crate::message::Body;
use crate::reply::{Completion, Reply};
use crate::retry;
use crate::trouble::{self, Key, Trouble};
use crate::window::Window;

const MODELS: &str = "/models";
const CHECK_TIME: Duration = Duration::from_secs(15);
/// Checks are cheap, so they come at least every four seconds.
const MAX_CHECK_DOUBLINGS: u32 = 3;

pub struct Server {
    pub base: String,
    model: Option<String>,
    key: Option<String>,
    pub window: Window,
    pub needs_check: bool,
    /// Nothing is sent before this, not even a check.
    pub resume_at: Instant,
    pub outage: Option<Outage>,
    /// When it was last sent a request, so that idle servers take turns.
    pub last_used: Instant,
    pub warned_of_length: bool,
}

/// Lasts until the server handles a request. A loading server may answer checks before that.
pub struct Outage {
    pub since: Instant,
    pub cause: String,
    tries: u32,
    is_announced: bool,
}

impl Server {
    pub fn new(base: String, config: &Config) -> Self {
        let key = env::var(&config.key_env).ok().map(|key| key.trim().to_owned());
        Self {
            base,
            model: config.model.clone(),
            key: key.filter(|key| !key.is_empty()),
            window: Window::new(config.reply_time()),
            needs_check: config.model.is_none(),
            resume_at: Instant::now(),
            outage: None,
            last_used: Instant::now(),
            warned_of_length: false,
        }
    }

    pub fn ask(&mut self, config: &Config, body: &mut Body) -> Result<Pending> {
        let body = body.write(self.model.as_deref().context("the server has no model")?)?;
        let request = Request::post(format!("{}{COMPLETIONS}", self.base));
        self.last_used = Instant::now();
        let request = request.header("content-type", "application/json").body(body);
        self.start(request.timeout(config.reply_time()))
    }

    pub fn reply(&self, config: &Config, pending: Pending) -> Result<Reply, Trouble> {
        let url = format!("{}{COMPLETIONS}", self.base);
        let completion: Completion = trouble::decode(&url, &self.key(config), pending.try_wait())?;
        completion.reply(config.chat.special_tokens)
    }

    pub fn check(&self) -> Result<Pending> {
        self.start(Request::get(format!("{}{MODELS}", self.base)).timeout(CHECK_TIME))
    }

    /// Reads the answer to a check, and takes the model's name from it if none is known.
    pub fn checked(&mut self, config: &Config, pending: Pending) -> Result<(), Trouble> {
        #[derive(Deserialize)]
        struct Listing {
            data: Vec<Listed>,
        }
        #[derive(Deserialize)]
        struct Listed {
            id: String,
        }

        let url = format!("{}{MODELS}", self.base);
        match trouble::decode::<Listing>(&url, &self.key(config), pending.try_wait()) {
            Err(Trouble::Lost(cause)) => return Err(Trouble::Down(cause, None)),
            Err(down @ Trouble::Down(..)) => return Err(down),
            // Any other answer shows that it is there, and not every server lists its models.
            _ if self.model.is_some() => {}
            listing => {
                let mut names: Vec<_> = listing?.data.into_iter().map(|model| model.id).collect();
                if names.len() != 1 {
                    let (base, count) = (&self.base, names.len());
                    names.truncate(10);
                    return Err(Trouble::Refused(Failure::group(format!(
                        "{base} serves {count} models ({}): name one as `model` in the stage's \
                         config",
                        names.join(", ")
                    ))));
                }
                self.model = names.pop();
            }
        }
        Ok(())
    }

    pub fn pause(&mut self, wait: Duration) {
        self.resume_at = self.resume_at.max(Instant::now() + wait);
    }

    pub fn went_down(&mut self, config: &Config, cause: String, asked: Option<Duration>) {
        let now = Instant::now();
        let outage = self.outage.get_or_insert_with(|| Outage {
            since: now,
            cause: String::new(),
            tries: 0,
            is_announced: false,
        });
        // A single 503 is not worth a warning.
        if outage.tries > 0 && !std::mem::replace(&mut outage.is_announced, true) {
            log::warn!(
                "waiting up to {} s for the model server at {}, which may be starting: {cause}",
                config.down_time().as_secs(),
                self.base
            );
        }
        let left = config.down_time().saturating_sub(now - outage.since);
        let wait = retry::wait(asked, outage.tries.min(MAX_CHECK_DOUBLINGS));
        // With other servers up, this one is still checked after its time has run out.
        let wait = wait.min(if left.is_zero() { CHECK_TIME } else { left });
        outage.tries += 1;
        outage.cause = cause;
        self.needs_check = true;
        self.pause(wait);
    }

    pub fn came_up(&mut self) {
        if self.outage.take().is_some_and(|outage| outage.is_announced) {
            log::info!("the model server at {} is up", self.base);
        }
    }

    fn key<'a>(&self, config: &'a Config) -> Key<'a> {
        Key { variable: &config.key_env, is_set: self.key.is_some() }
    }

    fn start(&self, mut request: Request) -> Result<Pending> {
        if let Some(key) = &self.key {
            request = request.header("authorization", format!("Bearer {key}"));
        }
        request.start().context(format_args!("cannot ask the model server at {}", self.base))
    }
}
