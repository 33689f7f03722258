//! One module for each subcommand.

pub mod bundle;
pub mod check;
mod cluster_args;
pub mod completions;
pub mod doctor;
pub mod explain;
mod pipeline_args;
pub mod plugin;
pub mod report;
pub mod run;
pub mod schema;
pub mod setup;
pub mod status;
pub mod worker;
