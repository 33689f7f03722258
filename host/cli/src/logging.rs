//! Logs go to stderr, as `warning: …` lines.

use std::fmt::Debug;

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use crate::terminal;

const DEFAULT_FILTER: &str = "error,rayorch=info,stage=info";

pub fn start() {
    let filter = EnvFilter::new(std::env::var("RUST_LOG").as_deref().unwrap_or(DEFAULT_FILTER));
    tracing_subscriber::registry().with(filter).with(Lines).init();
}

struct Lines;

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = match *event.metadata().level() {
            Level::ERROR => "error:",
            Level::WARN => "warning:",
            Level::INFO => "note:",
            _ => "debug:",
        }
        .to_owned();
        event.record(&mut |field: &Field, value: &dyn Debug| match field.name() {
            "message" => line += &format!(" {value:?}"),
            name => line += &format!(" {name}={value:?}"),
        });
        terminal::note(&terminal::one_line(&line));
    }
}
