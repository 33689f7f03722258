//! Passes a guest's log, stdout and stderr on to `tracing`, line by line and with secrets redacted.
//! A batch that writes more than its limit fails. The end of stderr is kept to explain a trap.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use tracing::Level;
use wasmtime::Result;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};

use crate::error::{attempt_failure, size};
use crate::redact::Redactor;

/// How many lines of stderr are kept to explain a trap.
const LAST_LINES: usize = 8;
const WRITE_PERMIT_BYTES: usize = 64 << 10;

pub(crate) struct Log {
    call: String,
    limit_bytes: u64,
    redactor: Redactor,
    batch: Mutex<Batch>,
}

#[derive(Default)]
struct Batch {
    bytes: u64,
    /// The unfinished line of each [`Channel`].
    lines: [Vec<u8>; 2],
    last_lines: VecDeque<String>,
    /// Once a Rust guest panics, `last_lines` holds the start of its message.
    panicked: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Channel {
    Stdout,
    Stderr,
}

impl Log {
    pub fn new(call: String, limit_bytes: u64, redactor: Redactor) -> Arc<Self> {
        Arc::new(Self { call, limit_bytes, redactor, batch: Mutex::default() })
    }

    pub fn clean(&self, text: &str) -> String {
        self.redactor.clean(text)
    }

    pub fn stream(self: &Arc<Self>, channel: Channel) -> Stream {
        Stream { log: self.clone(), channel }
    }

    pub fn write(&self, level: Level, message: &str) -> Result<()> {
        self.count(&mut self.batch.lock(), message.len() + 1)?;
        self.emit(level, &self.clean(message));
        Ok(())
    }

    /// Flushes unfinished lines, and gives the panic message or else the end of stderr.
    pub fn end_batch(&self) -> String {
        let mut batch = self.batch.lock();
        if batch.bytes == 0 {
            return String::new();
        }
        self.end_line(&mut batch, Channel::Stdout);
        self.end_line(&mut batch, Channel::Stderr);
        std::mem::take(&mut *batch).last_lines.make_contiguous().join(" ")
    }

    fn count(&self, batch: &mut Batch, bytes: usize) -> Result<()> {
        batch.bytes = batch.bytes.saturating_add(bytes as u64);
        if batch.bytes <= self.limit_bytes {
            return Ok(());
        }
        let limit = size(self.limit_bytes);
        Err(attempt_failure(format!(
            "the stage logged more than {limit} in one batch (`limits.log_bytes`)"
        )))
    }

    fn print(&self, channel: Channel, bytes: &[u8]) -> Result<()> {
        let mut batch = self.batch.lock();
        if let Err(error) = self.count(&mut batch, bytes.len()) {
            // Drop unfinished lines: one could end in half a secret, which would not be redacted.
            batch.lines = Default::default();
            return Err(error);
        }
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let line = &mut batch.lines[channel as usize];
            let room = self.redactor.window_bytes().saturating_sub(line.len());
            line.extend_from_slice(&piece[..piece.len().min(room)]);
            if piece.ends_with(b"\n") {
                self.end_line(&mut batch, channel);
            }
        }
        Ok(())
    }

    fn end_line(&self, batch: &mut Batch, channel: Channel) {
        let line = std::mem::take(&mut batch.lines[channel as usize]);
        let line = self.clean(String::from_utf8_lossy(&line).trim_end());
        if line.is_empty() {
            return;
        }
        if channel == Channel::Stdout {
            return self.emit(Level::INFO, &line);
        }
        let panic_start = line.find("panicked at ").filter(|_| line.starts_with("thread '"));
        batch.panicked |= panic_start.is_some();
        // A panic is reported as the failure's cause, so it need not be shown for each attempt.
        self.emit(if batch.panicked { Level::DEBUG } else { Level::INFO }, &line);
        if let Some(start) = panic_start {
            batch.last_lines = [line[start..].to_owned()].into();
        } else if !batch.panicked {
            batch.last_lines.push_back(line);
            if batch.last_lines.len() > LAST_LINES {
                batch.last_lines.pop_front();
            }
        } else if batch.last_lines.len() < LAST_LINES && !line.contains("RUST_BACKTRACE") {
            batch.last_lines.push_back(line);
        }
    }

    fn emit(&self, level: Level, message: &str) {
        let call = &self.call;
        match level {
            Level::ERROR => tracing::error!(target: "stage", "{call}: {message}"),
            Level::WARN => tracing::warn!(target: "stage", "{call}: {message}"),
            Level::INFO => tracing::info!(target: "stage", "{call}: {message}"),
            _ => tracing::debug!(target: "stage", "{call}: {message}"),
        }
    }
}

/// A guest's stdout or stderr. It never makes the guest wait.
#[derive(Clone)]
pub(crate) struct Stream {
    log: Arc<Log>,
    channel: Channel,
}

impl IsTerminal for Stream {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Stream {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    /// Only WASI 0.3 writes through this, and the sandbox does not link it.
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(tokio::io::sink())
    }
}

#[wasmtime_wasi::async_trait]
impl Pollable for Stream {
    async fn ready(&mut self) {}
}

impl OutputStream for Stream {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.log.print(self.channel, &bytes).map_err(StreamError::Trap)
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(WRITE_PERMIT_BYTES)
    }
}
