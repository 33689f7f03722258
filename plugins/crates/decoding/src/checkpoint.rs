//! Reads a checkpoint's JSON files. A model that cannot be used is no input's fault, so every failure
//! here stops the run.

use std::fmt::Display;

use rayorch_sdk::nn::Model;
use rayorch_sdk::{Failure, Result};
use serde::de::DeserializeOwned;

pub fn optional<T: DeserializeOwned>(model: &Model, file: &str) -> Result<Option<T>> {
    let parsed = model.asset(file).map(|json| serde_json::from_slice(&json));
    parsed.transpose().map_err(|error| unusable(model, format_args!("in {file}: {error}")))
}

pub fn required<T: DeserializeOwned>(model: &Model, file: &str) -> Result<T> {
    optional(model, file)?.ok_or_else(|| {
        unusable(model, format_args!("it has no {file}, or is not among the stage's `models`"))
    })
}

pub fn unusable(model: &Model, reason: impl Display) -> Failure {
    Failure::fatal(format_args!("model `{}` cannot be used: {reason}", model.name()))
}
