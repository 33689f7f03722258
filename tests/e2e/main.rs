//! End-to-end tests, through the release binary and real components.
#![allow(clippy::unwrap_used)]

mod authoring;
mod bundles;
mod data;
mod documents;
mod inference;
mod media;
mod sandbox;
mod view;
