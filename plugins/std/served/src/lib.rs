//! `std:served`: asks a model behind an OpenAI-compatible server, such as vLLM.
//!
//! The one stage, `ask`, turns its input into chat messages (`message`), posts them (`server`)
//! and returns the reply's text (`reply`). An instance has one request in flight, so the stage's
//! `replicas` sets the concurrency. A reply that was cut short is a failure unless the config
//! accepts it.

mod config;
mod message;
mod reply;
mod retry;
mod server;

use rayorch_sdk::{Result, Value, stage};

use crate::config::Config;
use crate::server::Server;

struct Ask {
    config: Config,
    server: Server,
}

#[stage]
impl Ask {
    fn new(config: Config) -> Result<Self> {
        config.check()?;
        Ok(Self { server: Server::new(&config)?, config })
    }

    /// `content` is text, an image file, or a list of those.
    fn run(&mut self, content: Value) -> Result<String> {
        let messages = message::conversation(&self.config, content)?;
        let request = self.config.request(self.server.model()?, messages);
        reply::text(&self.server.complete(&request)?, &self.config)
    }
}

rayorch_sdk::export!(Ask);
