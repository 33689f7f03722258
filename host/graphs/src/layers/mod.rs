//! The layers that the families share.
//!
//! Activations are matrices with one row for each token, whichever sequence it belongs to. Only
//! attention sees them as sequences.

pub mod attention;
pub mod choice;
pub mod dense;
pub mod rotary;
pub mod sequences;
