//! `std:served`: asks a model behind an OpenAI-compatible server, such as vLLM.
//!
//! `ask` turns each input into a request (`message`) and sends a batch of them at once (`batch`) to
//! one or more servers (`server`), as many at a time as each server takes well (`window`). It sorts
//! what comes back into replies (`reply`) and troubles (`trouble`).
//!
//! `missing` and `fall_back` let a page without a usable reply keep its text layer.

mod batch;
mod config;
mod fallback;
mod message;
mod reply;
mod retry;
mod server;
mod trouble;
mod window;

use rayorch_chat::Request;
use rayorch_sdk::{Result, Value, stage};

use crate::config::Config;
use crate::server::Server;

struct Ask {
    config: Config,
    servers: Vec<Server>,
}

#[stage(batch)]
impl Ask {
    fn new(config: Config) -> Result<Self> {
        config.check()?;
        let servers = config.urls()?.into_iter().map(|base| Server::new(base, &config)).collect();
        Ok(Self { config, servers })
    }

    /// Each `content` is text, an image, or a list of those.
    fn run(&mut self, content: Vec<Value>) -> Result<Vec<Result<Option<String>>>> {
        let requests = content.into_iter().map(|content| Request::new(&self.config.chat, content));
        batch::complete(&self.config, &mut self.servers, requests)
    }
}

rayorch_sdk::export!(Ask, fallback::missing, fallback::fall_back);
