//! One module for each subcommand.

pub mod bundle;
pub mod doctor;
pub mod plugin;
pub mod setup;
