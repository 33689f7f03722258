//! Runs on several machines.

#[derive(Clone, Debug)]
pub struct Listen {}
