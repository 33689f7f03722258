//! Shows a rayorch-host run as an HTML page, saved or live, and as Prometheus metrics.
//!
//! A [`Report`] is read from the ledger and serialised as one JSON object, which the script in
//! `page/` draws. During a run, a [`Server`] serves the same page from the latest summary.
//!
//! ```no_run
//! let html = rayorch_report::Report::read("out".as_ref())?.html()?;
//! std::fs::write("report.html", html)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod metrics;
mod page;
mod report;
mod server;

pub use address::{AddressError, parse_address};
pub use page::is_report;
pub use report::Report;
pub use server::Server;
