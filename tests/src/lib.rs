//! End-to-end tests of rayorch-host, and what they share.
