//! Logs go to stderr, as `warning: …` lines or as JSON.

use std::fmt::Debug;

use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use crate::terminal;

const DEFAULT_FILTER: &str = "error,rayorch=info,stage=info";
/// The target of a guest's output, whose messages start with `CALL: `.
const GUEST_TARGET: &str = "stage";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

pub fn start(format: LogFormat) {
    if format == LogFormat::Json {
        terminal::use_json();
    }
    let directives = std::env::var("RUST_LOG").ok().filter(|text| !text.trim().is_empty());
    let (filter, mistake) = match directives.map(EnvFilter::try_new).transpose() {
        Ok(filter) => (filter, None),
        Err(mistake) => (None, Some(mistake)),
    };
    let filter = filter.unwrap_or_else(|| EnvFilter::new(DEFAULT_FILTER));
    tracing_subscriber::registry().with(filter).with(Lines(format)).init();
    if let Some(mistake) = mistake {
        tracing::warn!("RUST_LOG is ignored: {mistake}");
    }
}

struct Lines(LogFormat);

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let (level, target) = (*event.metadata().level(), event.metadata().target());
        let mut fields = Fields::default();
        event.record(&mut fields);
        match self.0 {
            LogFormat::Text => terminal::note(&terminal::one_line(&fields.into_line(level))),
            LogFormat::Json => {
                let mut message = fields.message.as_str();
                if target == GUEST_TARGET
                    && let Some((call, line)) = message.split_once(": ")
                {
                    fields.others.insert("call".to_owned(), call.into());
                    message = line;
                }
                terminal::log_json(level, target, message, fields.others);
            }
        }
    }
}

#[derive(Default)]
struct Fields {
    message: String,
    others: Map<String, Value>,
}

impl Fields {
    fn add(&mut self, field: &Field, value: impl Into<Value>) {
        match (field.name(), value.into()) {
            ("message", Value::String(message)) => self.message = message,
            (name, value) => drop(self.others.insert(name.to_owned(), value)),
        }
    }

    fn into_line(self, level: Level) -> String {
        let label = match level {
            Level::ERROR => "error",
            Level::WARN => "warning",
            Level::INFO => "note",
            _ => "debug",
        };
        let others = self.others.iter().map(|(name, value)| format!(" {name}={value}"));
        format!("{label}: {}{}", self.message, String::from_iter(others))
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.add(field, format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.add(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field, value);
    }
}
