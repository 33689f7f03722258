//! All output goes through here. Control characters are escaped, so that a file name or a message
//! from a guest cannot send commands to the terminal.

use std::io::{self, Write};
use std::path::Path;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use indicatif::{MultiProgress, ProgressDrawTarget};
use serde_json::{Map, Value};
use tracing::Level;

/// The live lines at the bottom of stderr. Everything else is printed above them.
pub static LIVE: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
static STDERR_IS_JSON: AtomicBool = AtomicBool::new(false);

/// From now on, every line of stderr is a JSON object.
pub fn use_json() {
    STDERR_IS_JSON.store(true, Ordering::Relaxed);
    LIVE.set_draw_target(ProgressDrawTarget::hidden());
}

/// Control characters, and the Unicode line separators and text-direction overrides.
fn is_hidden(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with every control character spelt out.
pub fn one_line(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        if is_hidden(letter) { safe.extend(letter.escape_default()) } else { safe.push(letter) }
    }
    safe
}

pub fn path_line(path: &Path) -> String {
    one_line(&path.to_string_lossy())
}

fn lines(text: &str) -> String {
    text.lines().map(|line| one_line(line) + "\n").collect()
}

fn json_line(value: &impl serde::Serialize) -> serde_json::Result<String> {
    let mut line = String::new();
    for letter in serde_json::to_string(value)?.chars() {
        match is_hidden(letter) {
            // Inside JSON text these can only be in strings, where an escape means the same.
            true => line += &format!("\\u{:04x}", u32::from(letter)),
            false => line.push(letter),
        }
    }
    Ok(line + "\n")
}

/// Prints to stdout.
pub fn print(text: &str) -> io::Result<()> {
    print_verbatim(lines(text).as_bytes())
}

pub fn print_json(value: &impl serde::Serialize) -> io::Result<()> {
    print_verbatim(json_line(value)?.as_bytes())
}

/// Escapes nothing, so pass only trusted text. A closed pipe, as with `| head`, is not an error.
pub fn print_verbatim(bytes: &[u8]) -> io::Result<()> {
    match io::stdout().lock().write_all(bytes) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

/// Prints to stderr, whatever `RUST_LOG` says.
pub fn note(text: &str) {
    note_at(Level::INFO, text);
}

/// Only the JSON form shows the level.
pub fn note_at(level: Level, text: &str) {
    match STDERR_IS_JSON.load(Ordering::Relaxed) {
        true => log_json(level, env!("CARGO_CRATE_NAME"), text.trim_matches('\n'), Map::new()),
        false => write_stderr(&lines(text)),
    }
}

pub fn log_json(level: Level, target: &str, message: &str, mut fields: Map<String, Value>) {
    let time = humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH));
    let time = time.to_string();
    let keys = ["timestamp", "level", "target", "message"].into_iter();
    for (index, (key, value)) in keys.zip([&*time, level.as_str(), target, message]).enumerate() {
        fields.shift_insert(index, key.to_owned(), value.into());
    }
    write_stderr(&json_line(&fields).unwrap_or_default());
}

/// Ignores errors, since there is nowhere left to report them.
fn write_stderr(text: &str) {
    let _ = LIVE.suspend(|| io::stderr().lock().write_all(text.as_bytes()));
}
