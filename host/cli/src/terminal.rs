//! All output goes through here, so that no file name or guest's message can drive the terminal.

use std::io::{self, Write};
use std::sync::LazyLock;

use indicatif::MultiProgress;

/// The live lines at the bottom of stderr. Everything else is printed above them.
pub static LIVE: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// `text` with every control character spelt out.
pub fn one_line(text: &str) -> String {
    let is_hidden = |letter: char| {
        letter.is_control() || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        if is_hidden(letter) { safe.extend(letter.escape_default()) } else { safe.push(letter) }
    }
    safe
}

fn lines(text: &str) -> String {
    text.lines().map(|line| one_line(line) + "\n").collect()
}

/// To stdout. A reader that has seen enough and closed the pipe is no error.
pub fn print(text: &str) -> io::Result<()> {
    match io::stdout().lock().write_all(lines(text).as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

pub fn print_json(value: &impl serde::Serialize) -> io::Result<()> {
    // Inside JSON text these can only be in strings, where an escape means the same.
    let escape = |letter: char| match one_line(letter.encode_utf8(&mut [0; 4])).starts_with(letter)
    {
        true => letter.to_string(),
        false => format!("\\u{:04x}", u32::from(letter)),
    };
    print(&serde_json::to_string(value)?.chars().map(escape).collect::<String>())
}

/// To stderr, where a failure to write has nobody to be told to.
pub fn note(text: &str) {
    let _ = LIVE.suspend(|| io::stderr().lock().write_all(lines(text).as_bytes()));
}
