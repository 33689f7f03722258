//! What `std:served#ask` and `std:generate#ask` share, so that a flow runs on either.
//!
//! A stage declares its config with [`config!`], turns each input into a [`Request`], gets the
//! model's text in its own way, and passes that to [`Config::reply`]. Its ports are
//! `content: Value` in and `Option<String>` out.
//!
//! ```
//! use rayorch_chat::{Ending, Request};
//! use rayorch_sdk::{Result, Value};
//!
//! rayorch_chat::config! {
//!     pub struct Config {
//!         /// A key that only this stage has.
//!         pub shout: bool = false,
//!     }
//! }
//!
//! fn ask(config: &Config, content: Value) -> Result<Option<String>> {
//!     let request = Request::new(&config.chat, content)?;
//!     let text = format!("You sent {} parts.", request.parts.len());
//!     config.chat.reply(&text, Ending::Finished)
//! }
//! ```

mod config;
mod reply;
mod request;

pub use config::{Config, Options, Truncated};
pub use reply::Ending;
pub use request::{ImageFile, Part, Request};
