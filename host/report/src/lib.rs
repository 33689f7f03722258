//! Shows a rayorch-host run as an HTML page, saved or live, and as Prometheus metrics.
//!
//! The page is the same in both cases: the files in `page/`, which draw one JSON object.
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

pub use address::Address;
pub use page::is_report;
pub use report::Report;
pub use server::Server;
