//! How the process ends: its exit statuses, and its response to Ctrl-C and SIGTERM.

use std::process::ExitCode;

use rayorch_engine::Interrupt;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// The exit statuses other than success.
#[derive(Clone, Copy)]
pub enum Exit {
    Unfinished = 1,
    Usage = 2,
    InputsFailed = 3,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

/// The first signal asks for a clean stop. A second ends the process, which is safe at any moment.
pub fn interrupt_on_signal(interrupt: Interrupt) -> std::io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    std::thread::Builder::new().name("signals".to_owned()).spawn(move || {
        for _ in signals.forever() {
            if interrupt.is_triggered() {
                std::process::exit(Exit::Unfinished as i32);
            }
            interrupt.trigger();
        }
    })?;
    Ok(())
}
