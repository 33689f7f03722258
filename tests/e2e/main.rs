//! End-to-end tests, through the release binary and real components.
#![allow(clippy::unwrap_used)]

mod authoring;
mod builder;
mod bundles;
mod cluster;
mod conformance;
mod contract;
mod data;
mod documents;
mod generating;
mod inference;
mod manual;
mod media;
mod network;
mod pipelines;
mod rerunning;
mod resuming;
mod running;
mod sandbox;
mod scheduling;
mod simulation;
mod view;
