//! Ctrl-C and SIGTERM.

use rayorch_engine::Interrupt;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// The first signal asks for a clean stop. A second ends the process, which is safe at any moment.
pub fn interrupt_on_signal(interrupt: Interrupt) -> std::io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    std::thread::Builder::new().name("signals".to_owned()).spawn(move || {
        for _ in signals.forever() {
            if interrupt.is_triggered() {
                std::process::exit(crate::Exit::Unfinished as i32);
            }
            interrupt.trigger();
        }
    })?;
    Ok(())
}
